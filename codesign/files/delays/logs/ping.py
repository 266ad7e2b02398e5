"""The output of ping, and of programs such as irtt that also print name=value for each packet.

The words change with the system and the language, so a line is known by its figures:

    64 bytes from HOST: icmp_seq=7 ttl=57 time=14.2 ms    a number, more counts, and a time
    Reply from HOST: bytes=32 time=14ms TTL=57            a time, and no number (Windows)
    10 packets transmitted, 8 received, 20% packet loss   two counts and a percentage
    Packets: Sent = 10, Received = 8, Lost = 2            the same on Windows
"""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from codesign.base import Matrix
from codesign.files.delays.logs.runs import DECIMAL, Tally, confirmed, joined, seconds, split_runs
from codesign.files.delays.logs.sequence import in_sending_order
from codesign.files.numerals import SECONDS
from codesign.files.reading import note

# The word after a value is its unit, unless it is the name of the next.
_FIELD = re.compile(rf"(?<![^\s:,])([^\s=<:,]++) ?[=<] ?({DECIMAL})( ?[^\d\s=<(),./]++(?! ?[=<]))?")
_NUMBER = re.compile(r"(?<![a-z])(?:icmp_[a-z]+ ?=|icmp_seq |seq=)(\d+)")
_BANNER = re.compile(
    r"[^\w\n]*(?:\[[\d.]+] )?"
    r"(?:PING6?\b.*(?:bytes|\))|ARPING \S|Ping\w* .*\b\d+ [Bb]ytes\b.*:|Connecting] )"
)
_SIGN = re.compile(r"\b(?:icmp_[sr]eq|ttl|TTL)=\d|icmp_seq \d|^Request timed out|^Reply from ")
_SUMMARIES = (
    re.compile(r"(\d+) packets transmitted, +(\d+) "),
    re.compile(r"packets sent/received: (\d+)/(\d+)"),
    re.compile(r"^[^=]*= (\d+)[^=\d ][^=\d]*= (\d+)"),
)
_STAMP = re.compile(r"^.*\d:\d\d:\d\d\S*|^\[[\d.]+]")
_TRANSLATED_SUMMARY = re.compile(r"[^\d=]*(\d+)[^\d=/.:]+(\d+)[^\d=/.:%][^=]*%")
_FROM_ONE = re.compile(r"\d ?\(\d+\)|\) \d+ \D|%.*, \D*\d+ ?[^\d\s]+$")  # only iputils prints these
_LOSS = re.compile(r"timed? ?out|unreachable|failure|failed|expired", re.IGNORECASE)


class _Reply(NamedTuple):
    delay: float
    counter: str = ""  # what this language calls the packet's number, if the line has one
    number: int = 0


def is_ping_log(lines: list[str]) -> bool:
    if any(_BANNER.match(line) or _SIGN.search(line) for line in lines):
        return True
    replies = (_reply(line) for line in lines if not line.startswith(("#", "%")))
    return len({reply.number for reply in replies if reply and reply.counter}) > 1


def read_ping(lines: list[str]) -> Matrix:
    def goes_on(line: str) -> object:
        if line.endswith(":"):  # Windows's banner, in any language, has the size of a packet
            return re.search(r"\d", line)
        return _NUMBER.search(line) or _SIGN.search(line) or ((x := _reply(line)) and x.counter)

    return joined(map(_run, split_runs(lines, opens=_BANNER.match, goes_on=goes_on, ends=tally_in)))


def tally_in(line: str) -> Tally | None:
    for summary in _SUMMARIES:
        if found := summary.search(line):
            return Tally.of(*found.groups())
    if "%" in line and (found := _TRANSLATED_SUMMARY.match(_STAMP.sub("", line))):
        return Tally.of(*found.groups()) if not _BANNER.match(line) else None
    return None


def _reply(line: str) -> _Reply | None:
    fields = _FIELD.findall(line) if "=" in line or "<" in line else []
    timed = [place for place, field in enumerate(fields) if field[2].strip() in SECONDS]
    # An unknown word is a unit only among a reply's three figures, or if it touches the number.
    timed = timed or [
        place
        for place, (_, _, unit) in reversed(list(enumerate(fields)))
        if unit and (len(fields) > 2 or unit[0] != " ")
    ]
    if not timed or tally_in(line) or re.search(r"BAD CHECKSUM|truncated", line):
        return None
    _, value, unit = fields[timed[0]]
    delay = seconds(value, unit.strip())
    counts = [(name, number) for name, number, _ in fields[: timed[0]] if number.isdecimal()]
    named = [(name, number) for name, number in counts if _NUMBER.match(f"{name}={number}")]
    if named or len(counts) > 1:
        name, number = (named or counts)[0]
        return _Reply(delay, name, int(number))
    return None if _NUMBER.search(line) else _Reply(delay)


def _run(lines: list[str]) -> Matrix:
    body = list(itertools.takewhile(lambda line: not tally_in(line), lines))
    summary = lines[len(body)] if len(body) < len(lines) else ""
    replies = [_reply(line) for line in body]
    counters = {reply.counter for reply in replies if reply and reply.counter}
    if not counters and not any(map(_NUMBER.search, body)):
        return _unnumbered(body, replies, tally_in(summary))
    packets = []
    for line, reply in zip(body, replies, strict=True):
        if reply and reply.counter:
            packets.append((reply.number, reply.delay))
        else:
            numbers = [value for name, value, _ in _FIELD.findall(line) if name in counters]
            packets += [(int(x), math.nan) for x in (_NUMBER.findall(line) or numbers)[:1]]
    # iputils counts from 1, and most others from 0. A log without its banner may start anywhere.
    frame = [line for line in (*filter(_BANNER.match, body[:1]), summary) if line]
    first = int(any(map(_FROM_ONE.search, frame))) if frame else None
    tally = tally_in(summary)
    trace = in_sending_order(packets, first=first, count=tally.sent if tally else 0)
    return confirmed(trace, tally)


def _unnumbered(lines: list[str], replies: list[_Reply | None], tally: Tally | None) -> Matrix:
    """Windows and Habets's arping print one line for each packet, in turn."""
    told = [
        (line, reply)
        for line, reply in zip(lines, replies, strict=True)
        if line and not line.endswith((":", "\uff1a", "---")) and not _BANNER.match(line)
    ]
    answered = [place for place, (_, reply) in enumerate(told) if reply]
    # In any language, a line between two replies is a failure. Outside, it may be a prompt.
    between = {line for line, _ in told[min(answered, default=0) : max(answered, default=0)]}
    packets = [
        (line, reply)
        for line, reply in told
        if reply or line in between or _LOSS.search(line) or line.endswith((".", "\u3002"))
    ]
    if any(reply and "<" in line for line, reply in packets):
        note("a time such as <1ms was taken as that bound")
    trace = np.array([reply.delay if reply else math.nan for _, reply in packets])
    if tally and not answered:
        trace = np.full(tally.sent, math.nan)
    # Windows counts a router's "unreachable", which names its address, as a packet received.
    return confirmed(trace, tally, sum(not reply and ":" in line for line, reply in packets))
