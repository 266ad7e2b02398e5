"""The output of fping, psping and the arping of iputils and BusyBox, and irtt's JSON."""

import itertools
import json
import math
import re

import numpy as np

from codesign.base import Matrix
from codesign.errors import InputError
from codesign.files.delays.logs.ping import tally_in
from codesign.files.delays.logs.runs import DECIMAL, Tally, confirmed, joined, seconds, split_runs
from codesign.files.delays.logs.sequence import in_sending_order
from codesign.files.reading import caveat, clipped, note

_HOST = r"(?:\[[^]]*] )?(\S+)(?: \(\S+\))? +: "
_FPING_PACKET = re.compile(rf"{_HOST}(?:duplicate for )?\[(\d+)], (?:\d+ bytes, ({DECIMAL}) ms)?")
_FPING_TALLY = re.compile(rf"{_HOST}xmt/rcv/%\w+ = (\d+)/(\d+)")
_FPING_LIST = re.compile(rf"{_HOST}((?:(?:{DECIMAL}|-)(?: +|$)){{2,}})$")  # the summary of -C
_PSPING_OPENING = re.compile(r".*\(warmup (\d+)\).*test:$")
_PSPING_TIME = re.compile(rf": ({DECIMAL})ms$")
_ARP_REPLY = re.compile(rf"\[(?:[0-9A-Fa-f]{{1,2}}:){{5,}}\w+][^\d]*({DECIMAL}) ?[^\d\s.,]+$")


def is_fping_log(lines: list[str]) -> bool:
    if any(_FPING_PACKET.match(line) or _FPING_TALLY.match(line) for line in lines):
        return True
    return all(_FPING_LIST.match(line) for line in lines if line)


def read_fping(lines: list[str], host: str | None) -> Matrix:
    """`host` picks one, since each host is a link of its own."""
    of_host: dict[str, list[str]] = {}
    for line in lines:
        if found := _FPING_PACKET.match(line) or _ends_fping(line):
            of_host.setdefault(found[1], []).append(line)
    if host not in of_host and (host or len(of_host) > 1):
        hosts = clipped(", ".join(of_host), 200)
        raise InputError(f"name one host after a colon; the log holds {hosts}")

    def opens(line: str) -> bool:
        return ": [0], " in line

    ours = of_host[host or next(iter(of_host))]
    return joined(map(_fping_run, split_runs(ours, opens=opens, goes_on=bool, ends=_ends_fping)))


def _ends_fping(line: str) -> re.Match[str] | None:
    return _FPING_TALLY.match(line) or _FPING_LIST.match(line)


def _fping_run(lines: list[str]) -> Matrix:
    packets = [
        (int(found[2]), seconds(found[3]) if found[3] else math.nan)
        for found in map(_FPING_PACKET.match, lines)
        if found
    ]
    last = "".join(lines[-1:])
    if found := _FPING_TALLY.match(last):
        tally = Tally.of(found[2], found[3])
        return confirmed(in_sending_order(packets, first=0, count=tally.sent), tally)
    if found := _FPING_LIST.match(last):
        return np.array([math.nan if x == "-" else seconds(x) for x in found[2].split()])
    return confirmed(in_sending_order(packets), None)


def is_psping_log(lines: list[str]) -> bool:
    return any(map(_PSPING_OPENING.match, lines)) or any(map(_is_psping_reply, lines))


def _is_psping_reply(line: str) -> bool:
    return line.startswith(("Connecting to ", "Reply from ")) and bool(_PSPING_TIME.search(line))


def read_psping(lines: list[str]) -> Matrix:
    runs = split_runs(lines, opens=_PSPING_OPENING.match, goes_on=_is_psping_reply, ends=tally_in)
    return joined(map(_psping_run, runs))


def _psping_run(lines: list[str]) -> Matrix:
    opening = _PSPING_OPENING.match("".join(lines[:1]))
    body = list(itertools.takewhile(lambda line: not tally_in(line), lines))
    if not opening and not any(map(_is_psping_reply, body)):
        return np.zeros(0)  # the program's title
    # Over TCP, the reason for a failure may follow its attempt on a line of its own.
    packets = [line for line in body if line.startswith("Connecting to ")] or [
        line for line in body if _is_psping_reply(line) or line.endswith(".")
    ]
    if warm_up := int(opening[1]) if opening else sum("(warmup)" in line for line in packets):
        note("the packets that warm up were left out, as psping leaves them out")
    times = map(_PSPING_TIME.search, packets[warm_up:])
    trace = np.array([seconds(found[1]) if found else math.nan for found in times])
    return confirmed(trace, tally_in("".join(lines[len(body) :][:1])))


def is_arping_log(lines: list[str]) -> bool:
    return any(map(_ARP_REPLY.search, lines))


def read_arping(lines: list[str]) -> Matrix:
    def opens(line: str) -> bool:
        return line.startswith("ARPING ")

    runs = split_runs(lines, opens=opens, goes_on=_ARP_REPLY.search, ends=_probes_sent)
    return joined(map(_arping_run, runs))


def _probes_sent(line: str) -> re.Match[str] | None:
    """As in "Sent 10 probes (1 broadcast(s))", in any language."""
    return re.fullmatch(r"\D*(\d+)[^\d(]*(?:\(s\) )?\(\D*\d+\D*\)\D*", line)


def _arping_run(lines: list[str]) -> Matrix:
    """A loss leaves no line, so only the summary tells of it."""
    delays = np.array([seconds(found[1]) for found in map(_ARP_REPLY.search, lines) if found])
    for line, following in itertools.pairwise(filter(None, lines)):
        if (sent := _probes_sent(line)) and (received := re.search(r"\d+", following)):
            tally = Tally.of(sent[1], received[0])
            break
    else:
        if len(delays):
            caveat("the log has no summary, and arping prints no line for a loss: none is counted")
        return delays
    if tally.sent <= len(delays):
        return confirmed(delays, tally)
    caveat(
        "arping does not say which packets were lost, so the losses were spread evenly; "
        "losses in bursts would cost more"
    )
    trace = np.full(tally.sent, math.nan)
    trace[np.arange(len(delays)) * tally.sent // max(len(delays), 1)] = delays
    return confirmed(trace, tally)


def is_irtt_json(text: str) -> bool:
    return text.lstrip().startswith("{") and '"round_trips"' in text


def read_irtt_json(text: str) -> Matrix:
    result = json.loads(text)
    packets = [
        (trip["seqno"], seconds(str(trip["delay"]["rtt"]), "ns"))
        for trip in result["round_trips"]
        if trip["lost"] == "false"
    ]
    tally = Tally.of(result["stats"]["packets_sent"], result["stats"]["packets_received"])
    return confirmed(in_sending_order(packets, first=0, count=tally.sent, wraps=False), tally)
