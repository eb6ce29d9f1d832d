"""Judge from the words of a column's name whether it holds the caller or the callee."""

from typing import Literal

from callweave.ingest.detect.headers import KNOWN_NAMES, USUAL_NAMES, canonical_name, words_of

# The scores of a column name: a usual name, one with a suggestive word, and one that only has a
# word such as "number".
USUAL_SCORE, HINT_SCORE, VAGUE_SCORE = 2.5, 2.0, 1.0
# Usual names that score lower than the rest, because a log often has a better column beside them.
WEAK_NAMES = ("callerid", "cli", "ani", "msisdn", "other")
# Words for the party that dialled and the party that was dialled, in several languages.
DIALLING_WORDS = {
    "caller": "caller calling from src source orig origin originating originator sender ani cli "
    "clid llamante origen emisor appelant emetteur origine anrufer anrufende rufende quelle von "
    "chiamante mittente origem chamador originador beller dzwoniacy arayan звонящии вызывающии "
    "откуда 主叫 主叫号码 発信者",
    "callee": "callee called to dst dest destination dialed dialled recipient receiver target "
    "terminating term dnis llamado marcado destino destinatario receptor appele destinataire "
    "angerufene gerufene gewahlte ziel zielrufnummer nach chiamato destinazione chamado discado "
    "gebelde odbiorca aranan вызываемыи куда 被叫 被叫号码 着信者",
}
# Words for the owner of a line and for the other party, whichever of them dialled.
OWNING_WORDS = {
    "caller": "msisdn subscriber served owner own target user line account extension internal ego "
    "abonado linea abonne ligne teilnehmer anschluss eigene assinante utente абонент",
    "callee": "other counterpart counterparty correspondent contact peer remote external partner "
    "opposite alter otro contacto interlocutor correspondant gegenstelle corrispondente собеседник",
}
LETTERS = {"caller": "a", "callee": "b"}
NUMBER_WORDS = "number no num nr phone numero nummer rufnummer номер party digits endpoint"
# Words that show a column to hold something other than a party's id, as in `caller_city`.
NOT_PARTY_WORDS = (
    "name nombre nom antenna cell lac site tower imei imsi iccid ip port device type country city "
    "zone area trunk partition operator network carrier smsc msc switch time date duration cost "
    "lat lon location region tariff code prefix domain host state status count ton npi sequence "
    "seq record reference invoice bytes volume"
)


def party_score(column_name: str, role: str) -> float | None:
    """Score how well a column name suits the role `caller` or `callee`.

    Returns:
        Up to about 3 for one of the role's usual names, less for a name with a suggestive word, and
        0 for a name that says nothing. None if the name rules the role out, as `caller_name` does.
    """
    name, words = canonical_name(column_name), set(words_of(column_name))
    if name in (usual := USUAL_NAMES[role].split()):
        # The small terms rank the usual names in their order without taking any below its base.
        base = USUAL_SCORE if name in WEAK_NAMES else USUAL_SCORE + 0.5
        return base - usual.index(name) / 1e6 + 1e-3
    # `target` is a usual name of the callee, but can also mean the owner of a line.
    if (name in KNOWN_NAMES and name != "target") or words & set(NOT_PARTY_WORDS.split()):
        return None
    other_role = "callee" if role == "caller" else "caller"
    if party_style(column_name, role) == "dialling" or LETTERS[role] in words:
        return HINT_SCORE
    names_other_party = party_style(column_name, other_role) == "dialling" and "target" not in words
    if names_other_party or LETTERS[other_role] in words:
        return None
    # A word such as `subscriber` or `contact` is a little weaker than one that says who dialled.
    if party_style(column_name, role):
        return HINT_SCORE - 0.3
    if party_style(column_name, other_role):
        return None
    return VAGUE_SCORE if words & set(NUMBER_WORDS.split()) else 0


def party_style(column_name: str, role: str) -> Literal["dialling", "owning"] | None:
    """Tell in which terms a column name describes the role `caller` or `callee`.

    Returns:
        `dialling` if it says who dialled whom, as `from` and `to` do; `owning` if it names a line
        or its other party, as `subscriber` and `contact` do; None if it does neither.
    """
    name, words = canonical_name(column_name), set(words_of(column_name))

    def has(hints: str) -> bool:
        """Tell whether the name has one of these words, or contains one of over five letters."""
        return any(hint in words or (len(hint) > 5 and hint in name) for hint in hints.split())

    if has(DIALLING_WORDS[role]) or name in ("fromnumber", "tonumber"):
        return "dialling"
    # Names such as `a_msisdn` (the A party) are used both ways, and `other_msisdn` is not the
    # owner, although both contain a word for the owner.
    is_lettered = words & {"a", "b"} or name in ("amsisdn", "msisdna")
    is_of_other = role == "caller" and has(OWNING_WORDS["callee"])
    return "owning" if has(OWNING_WORDS[role]) and not (is_lettered or is_of_other) else None
