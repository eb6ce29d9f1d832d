"""Call logs of two rows, as CSV text."""

from collections import Counter

TINY = "caller,callee\na,b\nb,a\n"
PLAIN = "caller,callee,duration\n007,+34,90\n+34,007,30\n"
PLAIN_CALLS = Counter([("007", "+34", 90), ("+34", "007", 30)])
