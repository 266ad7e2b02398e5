"""Tell which program wrote a log, and name those whose output is not read."""

import re

from codesign.base import Matrix
from codesign.errors import InputError
from codesign.files.delays.logs import ping, probes

_NOT_READ = {
    "the output of traceroute": r"^(traceroute6? to |Tracing route to | ?1\??: +\[LOCALHOST])",
    "a report of mtr": r"Loss% +Snt|^Mtr_Version,",
    "the output of iperf": r"Interval +Transfer +(Bandwidth|Bitrate)",
    "the output of nping": r"^Starting Nping |^SENT \([\d.]+s\)",
    "a packet capture": r"ICMP6?,? echo request, id \d|Echo \(ping\) request",
    "JSON": r'\A\s*(\[\s*)?\{\s*"',
    "XML or HTML": r"\A\s*<[?!\w]",
}
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
_TIME_AMONG_WORDS = re.compile(r"(?:[^\W\d]{2,}\W.*){2}\d ?[mu\u00b5]?s(?:ec)?\b")
_LINES_TO_TELL = 10_000  # chosen: a longer outage at the start of a log has its banner before it


def read_log(text: str, name: str | None) -> Matrix | None:
    """The round trips in a program's log, or None if the text may be a table."""
    if probes.is_irtt_json(text):
        return probes.read_irtt_json(text)
    plain = re.sub(r"[^\S\n]", " ", _COLOUR.sub("", text))
    lines = [line.strip() for line in plain.split("\n")]
    head = lines[:_LINES_TO_TELL]
    if not any(head):
        return None
    for kind, sign in _NOT_READ.items():
        if re.search(sign, "\n".join(head), re.MULTILINE) and not _has_ping_banner(head):
            raise _not_read(kind)
    if probes.is_fping_log(head):
        return probes.read_fping(lines, name)
    for fits, read in (
        (probes.is_psping_log, probes.read_psping),
        (probes.is_arping_log, probes.read_arping),
        (ping.is_ping_log, ping.read_ping),
    ):
        if fits(head):
            if name:
                raise InputError("a log of ping has no columns; give only the file's name")
            return read(lines)
    return None


def _has_ping_banner(lines: list[str]) -> bool:
    """A session may hold another program's output beside that of ping."""
    return any(line.startswith("PING ") for line in lines)


def refuse_other_log(text: str) -> None:
    """For text that failed as a table: advice on columns would mislead if it is sentences."""
    lines = [line[:200] for line in text.split("\n", 100)[:100] if line.strip()]
    if 2 * sum(bool(_TIME_AMONG_WORDS.search(line)) for line in lines) > len(lines):
        raise _not_read("the log of some program")


def _not_read(kind: str) -> InputError:
    return InputError(
        f"this is {kind}, in a format that is not read; give a table with a row for each packet, "
        "or the output of ping, fping, psping, arping or irtt"
    )
