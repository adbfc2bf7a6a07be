import pytest

import neofem as nf
from neofem.caps.names import canonical_name, match_names


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        ("Fp1", ["FP1", "fp1.", "EEG Fp1-Ref", "EEG FP1-LE", " Fp1 - AVG", "EEG_Fp1"]),
        ("T7", ["T3", "t7", "EEG T3-REF"]),
        ("P8", ["T6"]),
        ("AFp4h", ["AFp4H"]),
        ("E12", ["e12", "EEG 012", "EEG012", "12"]),
    ],
)
def test_spellings(expected, spellings):
    assert {canonical_name(name) for name in spellings} == {expected}


def test_other_channels_are_not_taken_for_electrodes():
    others = ["Fp1-F3", "C3-A2", "C3'", "ECG EKG-Ref", "EEG Resp-Ref", "T3h"]
    assert match_names(others, ["Fp1", "F3", "C3", "T7", "T7h"]) == [None] * len(others)


def test_standard_names_are_canonical(small_sphere):
    names = nf.standard_cap(small_sphere, "10-5").names
    assert tuple(canonical_name(name.upper()) for name in names) == names


def test_an_exact_name_wins_and_a_doubtful_one_is_refused():
    assert match_names(["T3", "T7"], ["T7", "T3"]) == [1, 0]
    with pytest.raises(nf.InputError, match="any of T7, T3"):
        match_names(["t3"], ["T7", "T3"])
