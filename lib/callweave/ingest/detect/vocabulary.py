"""What the words of a column's name suggest. They are hints, which `claims` weighs with values.

A list is a text of words in canonical form (see `headers.words_of`). A word that ends in `*` may
stand anywhere within a name, as in languages that join their words.
"""

# For each purpose, its usual column names in canonical form (see `canonical_name`), the best first.
USUAL_NAMES = {
    "caller": "caller callernumber callingnumber callingparty callingpartynumber calling "
    "callingmsisdn anumber anum aparty amsisdn msisdna from fromnumber source sourcenumber src "
    "sender origin originator originatingnumber originatingmsisdn callermsisdn callerphone "
    "calleridnumber partya callerid cli ani msisdn",
    "callee": "callee calleenumber callednumber calledparty calledpartynumber called "
    "calledmsisdn bnumber bnum bparty bmsisdn msisdnb to tonumber destination destinationnumber "
    "dest dst target recipient receiver terminatingnumber terminatingmsisdn calleemsisdn "
    "calleephone partyb calleeid calledid dialednumber diallednumber numbercalled dnis "
    "msisdncounterpart counterpart otherpartynumber otherparty othermsisdn other",
    "start": "start starttime startedat callstart callstarttime timestamp datetime ts "
    "startdatetime calldatetime starttimestamp startstamp eventtime startdate calldate date "
    "fecha datum",
    "time": "starttime calltime time hora heure uhrzeit zeit ora",
    "duration": "billsec talktime talking connectedtime talkduration conversationtime "
    "billableseconds billingseconds conversationduration acctsessiontime duration callduration "
    "dur seconds secs minutes min length sessiontime duracion duracao duree dauer durata",
    "cost": "cost callcost price charge amount coste importe kosten cout costo",
    "direction": "direction calldirection outgoing",
    "type": "type calltype eventtype recordtype interaction",
    "status": "disposition status callstatus",
    "record_id": "recordid cdrid callid acctsessionid uniqueid uuid id",
    "linked_id": "linkedid correlationid",
    "caller_cell": "callercell callercellid callingcell callingcellid acell acellid cella",
    "callee_cell": "calleecell calleecellid calledcell calledcellid bcell bcellid cellb",
    "caller_imei": "callerimei callingimei aimei imeia",
    "callee_imei": "calleeimei calledimei bimei imeib",
}
OF_THE_LINE = {"caller_cell": "cell cellid cgi ecgi", "caller_imei": "imei servedimei imeisv"}
# Of the usual names of a duration, these are of the talk time, with no ringing in it.
TALK_NAMES = USUAL_NAMES["duration"].partition(" duration ")[0]
# Usual names of a party that count less, because a log often has a better column beside them.
WEAK_NAMES = "callerid cli ani msisdn other"
KNOWN_NAMES = frozenset(" ".join(USUAL_NAMES.values()).split())

# Words for the party that dialled and the party that was dialled, in several languages.
DIALLING = {
    "caller": "caller* calling* from src source* orig origin* sender* ani cli clid llamante* "
    "origen* emisor* appelant* emetteur* anrufer* anrufende* rufende quelle von chiamante* "
    "mittente* origem* chamador* beller dzwoniacy* arayan звонящии* вызывающии* откуда 主叫* "
    "発信者* 発信元* 발신*",
    "callee": "callee* called* to dst dest destination* dialed* dialled* recipient* receiver* "
    "target* terminating* term dnis llamado* marcado* destino* destinatario* receptor* appele "
    "destinataire* angerufene* gerufene* gewahlte* ziel zielrufnummer nach chiamato* destinazione* "
    "chamado* discado* gebelde* odbiorca* aranan вызываемыи* куда 被叫* 着信者* 着信先* "
    "수신* 착신*",
}
# Words for the owner of a line and for the other party, whichever of them dialled.
OWNING = {
    "caller": "msisdn* subscriber* served* owner own target user line account* extension* internal "
    "ego system agent local participant abonado* linea abonne* ligne teilnehmer* anschluss* eigene "
    "assinante* utente абонент* 本机* 本方* 己方* 用户*",
    "callee": "other counterpart* correspondent* contact* peer remote* external* partner* "
    "opposite* alter otro interlocutor* correspondant* gegenstelle* corrispondente* собеседник* "
    "对方* 對方* 对端* 相手* 상대*",
}
LETTERS = {"caller": "a", "callee": "b"}
NUMBER = "number no num nr phone numero nummer rufnummer telefon* номер party digits endpoint 号码*"

START = (
    "start begin setup origination initiat* seizure inicio debut beginn* начал* 起始* 开始* 開始*"
)
TIME = (
    "time date timestamp ts epoch dt clock hour hora* heure zeit* fecha datum дата время "
    "时间* 日期*"
)
ANSWER = "answer answered connect connected pickup accepted 接通* 応答*"
END = "end ended endtime stop release released disconnect* hangup finish* clear* fin ende 结束* "
END += "終了* 切断*"
# Times that a database or a billing system adds, and that are no part of the call.
BOOKKEEPING = (
    "load loaded created updated modified birth insert* processed billing invoice export* "
)
BOOKKEEPING += "activation"

DURATION = (
    "duration* dur billsec* talk* durac* duree* dauer* durata* duur* trwania* sure suresi sec secs "
    "seconds seg segundos sek mins minutes minutos minuten mou airtime elapsed длит* "
    "продолжительн* 时长* 時長* 通話時間* 통화시간*"
)
TALK = "talk* billsec* conversation* actual"
NOT_TALK = "ring* hold park queue wait* setup free max min avg average mean interruption delay pdd "
NOT_TALK += "wrap ivr remaining balance"
USAGE = "volume usage quantity units len"  # a call's length, or else the bytes of a data session
MONEY = "cost* price charge charged amount fee rate debit tax coste importe monto kosten preis "
MONEY += "betrag cout montant costo importo valor стоимость* сумма 费* 費* 金额* 料金* 요금*"
COUNT = "calls count cnt ncalls numcalls callcount frequency freq times occurrences events "
COUNT += (
    "interactions llamadas appels anrufe anzahl chiamate chamadas звонков количество 次数* 回数*"
)
# Words that may stand beside one of `COUNT` in the name of a plain number of calls.
COUNT_FILLERS = "n no nb nr num number of total tot sum call voice de numero nombre cantidad cdr"

DIRECTION = (
    "direction* dir type* ind indicator io inout way leg flag sens sentido richtung tipo typ tip "
)
DIRECTION += "originat* outgoing* incoming* направление тип 类型* 方向*"
RESULT = "status result* outcome disposition cause reason state sip response estado ergebnis статус"
SERVICE = "service* type* kind event bearer usage tipo typ тип услуг* 业务* 类型*"
DIRECTION_FLAGS = "incoming* inbound*", "outgoing* outbound* originated*"
FLAG_FILLERS = "is was call flag ind indicator"  # as in `is_outgoing_call`

# Words that show a column to describe a party or a call, and to be no party, length or count.
DESCRIPTIVE = (
    "name nombre nom antenna cell cellid ci cgi lac tac site sector tower azimut* imei imsi iccid "
    "ip port country city town zone area trunk partition operator network carrier smsc msc switch "
    "lat lon lng latitude longitude location region tariff plan prefix domain host ton npi codec "
    "sequence seq record reference invoice bytes kb mb age gender year month week weekday day hour "
    "offset postcode zip mos jitter latency signal rssi"
)
NOT_A_PARTY = "type time date duration cost code state status count volume"
PART = "partial sequence seq part segment"
CALL_ID_NAMES = "callid callreference callreferencenumber callref callidentifier"
