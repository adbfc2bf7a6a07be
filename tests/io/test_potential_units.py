import pytest

import neofem as nf
from neofem.io.potentials import read_potentials


@pytest.fixture
def read(tmp_path):
    def read(text, unit=None):
        (path := tmp_path / "data.csv").write_text(text, "utf-8")
        return read_potentials(path, unit).channels

    return read


def layouts(unit):
    return [
        f"Channel\tPotential {unit}\nC3\t2\nCz\t3\n",
        f"Channel\tPotential\n\t{unit}\nC3\t2\nCz\t3\n",
        f"t\tC3\tCz\ns\t{unit}\t{unit}\n0\t2\t3\n4\t5\t6\n",
    ]


@pytest.mark.parametrize(
    ("unit", "volts"),
    [
        *((text, 1e-6) for text in ("(U V)", "µ V", "u_v", "[micro volts]", "(in uV)", "uV")),
        *((text, 1) for text in ("(V)", "V", "volts")),
        ("(m V)", 1e-3),
    ],
)
def test_known_units(read, unit, volts):
    for text in layouts(unit):
        assert read(text)["C3"][0] == pytest.approx(2 * volts)


@pytest.mark.parametrize(
    "unit", ["(k V)", "k V", "kV", "(pV)", "(?V)", "(a.u.)", "fT", "(0.1 µV)", "1e-6 V", "(mV/cm)"]
)
def test_an_unknown_unit_is_never_taken_for_volts(read, unit):
    for text in layouts(unit):
        with pytest.raises(nf.InputError):
            read(text)


def test_a_given_unit_settles_an_unknown_one(read):
    text = layouts("(?V)")[0]
    with pytest.raises(nf.InputError, match=r"'Potential \(\?V\)', whose unit is not known"):
        read(text)
    assert read(text, "uV")["C3"] == pytest.approx([2e-6])


def test_a_remark_does_not_make_a_row_of_units(read):
    assert read("C3,Cz,notes\n1,2,over 50 uV\n3,4,\n")["C3"].tolist() == [1, 3]


@pytest.mark.parametrize("head", ["C3 (uV),Cz (uV),SpO2 (%)", "C3,Cz,SpO2\nuV,uV,%"])
def test_other_signals_may_have_any_unit(read, head):
    assert read(f"{head}\n1,2,97\n3,4,98\n")["Cz"] == pytest.approx([2e-6, 4e-6])
