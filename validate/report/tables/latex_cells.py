"""Text and numbers as LaTeX that pdflatex takes with no package, and how wide they come out."""

import math
import re
import unicodedata

from anyascii import anyascii

from validate.report.tables.text import printable

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρςστυφχψωϑϕΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho "  # noqa: SIM905
        "varsigma sigma tau upsilon varphi chi psi omega vartheta phi "
        "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split(),
        strict=True,
    )
)
_MATHS = _GREEK | {"µ": "mu", "±": "pm", "≤": "le", "≥": "ge", "→": "to", "∞": "infty"}
_WORDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
} | dict(zip("ßæÆœŒøØłŁ", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"), strict=True))
_SPELLING = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # which a row's end would swallow
    | {character: f"\\{name}{{}}" for character, name in _WORDS.items()}
    | {character: f"$\\{name}$" for character, name in _MATHS.items()}
    | {"°": r"$^\circ$", '"': "''"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)

# In em. Those of Computer Modern, which is wider than Times, rounded up within each kind.
_WIDTHS = (
    dict.fromkeys("ijl.,:;'![]|", 0.28)
    | dict.fromkeys(" -fIrst()", 0.39)
    | dict.fromkeys("0123456789acegoz/$", 0.5)
    | dict.fromkeys("mMW%@", 0.95)
    | dict.fromkeys("w+=#&", 0.78)
)
_OPERATOR, _CAPITAL, _LETTER, _SCRIPT = 1.23, 0.78, 0.56, 0.95


def latex_text(text: object) -> str:
    """Greek becomes maths and accents macros. Other scripts are spelt in Latin letters."""
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    if character in _SPELLING or character.isascii():
        return _SPELLING.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base in _GREEK:
        return _SPELLING[base]
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return "".join(map(_character, anyascii(character)))


def latex_number(text: str) -> str:
    """A number, as Python writes it."""
    if not text:
        return ""
    digits, _, exponent = text.replace("inf", r"\infty").partition("e")
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return f"${digits}{power}$"


def latex_measurement(value: float, error: float, digits: int) -> str:
    """A value to so many digits, trailing zeros too. An error that reaches them is shown."""
    if not math.isfinite(value):
        return latex_number("" if math.isnan(value) else str(value))
    if not (value or error > 0):
        return "$0$"
    lead = _exponent(value or error, digits)
    last = lead - digits + 1  # the power of ten of the last digit shown
    uncertain = 10.0**last / 2 <= error < math.inf
    if uncertain:
        last = max(last, _exponent(error, 2) - 1)
        lead = max(lead, last + 1)
    power = 0 if -4 <= lead < 6 else lead

    def fixed(number: float) -> str:
        return f"{round(number / 10.0**power, power - last):.{max(power - last, 0)}f}"

    shown = fixed(value)
    if uncertain:
        # Rounded up, so that the bar is never narrower than it was found to be.
        shown += rf" \pm {fixed(math.ceil(round(error / 10.0**last, 6)) * 10.0**last)}"
        shown = f"({shown})" if power else shown
    return latex_number(f"{shown}e{power}" if power else shown)


def _exponent(value: float, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def width(latex: str) -> float:
    """An estimate in em, on the wide side."""
    if script := re.search(r"(?<!\\)[_^](?:\\mathrm)?\{(\w+|-\d+)\}", latex):
        rest = latex[: script.start()] + latex[script.end() :]
        return width(rest) + _SCRIPT * width(f"${script[1]}$")
    plain, operators = re.subn(r" \\(?:times|pm) ", "", latex)
    plain = re.sub(r"(?<=[$(])-", "+", plain)  # a minus is as wide as a plus
    plain = re.sub(r"(?<!\\)[${}_^]|\\math\w\w+|\\[`'^~=.\"](?=\{)", "", plain)
    plain = re.sub(r"\\[a-zA-Z]+", "X", plain).replace("\\", "")
    return operators * _OPERATOR + sum(
        _WIDTHS.get(character, _CAPITAL if character.isupper() else _LETTER) for character in plain
    )
