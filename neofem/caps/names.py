"""Recognising one electrode under its many spellings."""

import re
from collections.abc import Iterable

from neofem.errors import InputError, some

_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_TEN_FIVE = re.compile(
    r"(N|NFP|FP|AFP|AF|AFF|F|FFC|FFT|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I"
    r"|A|M)(Z|\d\d?H?)"
)
# What recorders append for a common reference. "Fp1-F3" is a bipolar channel, not an electrode.
_REFERENCE = re.compile(r"\s*[-_:]\s*(REF\d?|AVG?|AVE|AVR|CAR|LE|AR|G2|ORG)$")
_LANDMARKS = {
    "nasion": "nasion nas nz fidnz nasionpoint",
    "inion": "inion ini iz fidiz",
    "lpa": "lpa fidt9 leftear leftpreauricular leftpreauricularpoint leftperiauricularpoint",
    "rpa": "rpa fidt10 rightear rightpreauricular rightpreauricularpoint rightperiauricularpoint",
}
_LANDMARK = {word: name for name, words in _LANDMARKS.items() for word in words.split()}
# An EDF file has no channel types, so MNE calls all of these EEG.
_NOT_EEG = re.compile(
    r"(?<![a-z])(e[ck]g|[hv]?eog|emg|[lr]oc|resp[a-z]*|effort|breath[a-z]*|(air)?flow|thor[a-z]*"
    r"|abd[a-z]*|chest|chin|s[ap]o2|pleth|pulse|hr|temp|photic|ibi|bursts|suppr|status"
    r"|trig(ger)?|event|marker|annotations?|dc)(?![a-z])",
    re.IGNORECASE,
)


def canonical_name(name: str) -> str:
    """Return the one spelling that all spellings of an electrode share.

    Case, padding, an "EEG" prefix and a common-reference suffix go, and the old 10-20 names
    become the new. Numbered channels share the form "E1".

    >>> [canonical_name(name) for name in ("EEG FP1-Ref", "t3", "CZ..", "afp3H", "EEG 007")]
    ['Fp1', 'T7', 'Cz', 'AFp3h', 'E7']
    """
    bare = _REFERENCE.sub("", name.strip(" \t.").upper())
    bare = re.sub(r"^EEG[\s_:-]*(?=.)", "", bare)
    if number := re.fullmatch(r"E?\s*0*([0-9]+)", bare):
        return f"E{number[1]}"
    if match := _TEN_FIVE.fullmatch(_RENAMED.get(bare, bare)):
        return match[1].replace("FP", "Fp") + match[2].lower()
    return bare


def landmark_name(name: str) -> str | None:
    """Return "nasion", "inion", "lpa" or "rpa" if a name stands for one, and otherwise None.

    >>> landmark_name("FidT9"), landmark_name("T9")
    ('lpa', None)
    """
    return _LANDMARK.get(re.sub("[^a-z0-9]", "", name.lower()))


def is_other_signal(name: str) -> bool:
    """Tell whether a channel's name says that it is not EEG.

    >>> [is_other_signal(name) for name in ("ECG EKG-Ref", "EEG Effort-Ref", "EEG T3-Ref")]
    [True, True, False]
    """
    return bool(_NOT_EEG.search(name))


def match_names(wanted: Iterable[str], available: Iterable[str]) -> list[int | None]:
    """Find each wanted channel among the available ones: as it is spelled, or else canonically.

    Returns
    -------
    list
        For each wanted name, its position in `available`, or None.

    Examples
    --------
    >>> match_names(["EEG T3-Ref", "ECG", "cz"], ["Cz", "T7"])
    [1, None, 0]
    """
    available = list(available)
    exact = {name: row for row, name in enumerate(available)}
    alike: dict[str, list[int]] = {}
    for row, name in enumerate(available):
        alike.setdefault(canonical_name(name), []).append(row)
    found = []
    for name in wanted:
        rows = [exact[name]] if name in exact else alike.get(canonical_name(name), [])
        if len(rows) > 1:
            raise InputError(
                f"Channel {name!r} could be any of {some(available[row] for row in rows)}. "
                "Rename or remove all but one."
            )
        found.append(rows[0] if rows else None)
    return found
