"""Any text as LaTeX that pdflatex compiles without packages."""

from __future__ import annotations

import re
import unicodedata

_ASCII = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[]*"},  # after a row's \\ they would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
# Our own text has these, and must survive a file in any encoding.
_OWN = {"†": r"\dag{}", "‘": r"\textquoteleft{}", "’": r"\textquoteright{}"}
_DOUBLED = re.compile(r"([-',])(?=\1)")  # LaTeX would join them into a dash or a quotation mark
_GREEK = "αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩϵϕϑµ"
_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega epsilon phi "
    "vartheta mu"
)
_SIGNS = "≥≤≠≈≡∼∝±∓×÷·⋅∞√∑∏∫∂∇∆∈∉∩∪⊂→←↔↑↓⇒≪≫ℓ"
_SIGN_NAMES = (
    "geq leq neq approx equiv sim propto pm mp times div cdot cdot infty surd sum prod int partial nabla "
    "Delta in notin cap cup subset rightarrow leftarrow leftrightarrow uparrow downarrow Rightarrow ll gg ell"
)
_MATH = {
    **{sign: "\\" + name for sign, name in zip(_GREEK, _GREEK_NAMES.split(), strict=True)},
    **{sign: "\\" + name for sign, name in zip(_SIGNS, _SIGN_NAMES.split(), strict=True)},
    # Greek letters that look Latin have no command.
    **{sign: rf"\mathrm{{{latin}}}" for sign, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo")},
    **{sign: f"^{{{plain}}}" for sign, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")},
    **{sign: f"_{{{plain}}}" for sign, plain in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-")},
    "−": "-",
    "′": "'",
}
# What LaTeX's default fonts have: these signs, and Latin letters under these accents.
_KNOWN = "ßæÆøØœŒłŁı¡¿–—“”§¶£€¥¢©®°‰…•½¼¾"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_LAST_LATIN = "\u017f"


def escaped(text: str) -> str:
    return _DOUBLED.sub(r"\1{}", "".join(map(_sign, unicodedata.normalize("NFC", text))))


def _sign(sign: str) -> str:
    if sign.isascii():
        return _ASCII.get(sign, sign)
    if sign in _OWN:
        return _OWN[sign]
    if sign in _MATH:
        return rf"\ensuremath{{{_MATH[sign]}}}"
    parts = unicodedata.normalize("NFD", sign)
    if sign in _KNOWN or (sign <= _LAST_LATIN and len(parts) == 2 and parts[1] in _ACCENTS):
        return sign
    # XeLaTeX and LuaLaTeX take any character. pdflatex shows its code.
    return rf"{{\ifdefined\Umathcode {sign}\else[U+{ord(sign):04X}]\fi}}"
