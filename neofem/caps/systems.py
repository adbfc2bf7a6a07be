"""The names in each standard cap, after Oostenveld and Praamstra 2001."""

# The rows from front to back, at each 5 % of the way from nasion to inion.
ROWS = "N NFp Fp AFp AF AFF F FFC FC FCC C CCP CP CPP P PPO PO POO O OI I".split()  # noqa: SIM905
# The columns of each side from the ear to the midline, at each 5 % of the way from ear to ear.
LEFT = ("9", "9h", "7", "7h", "5", "5h", "3", "3h", "1", "1h")
RIGHT = ("10", "10h", "8", "8h", "6", "6h", "4", "4h", "2", "2h")


def site_name(row: str, column: str) -> str:
    """Over the temporal lobe, T stands in for C."""
    return (row.replace("C", "T") if column in LEFT[:4] + RIGHT[:4] else row) + column


def _names(rows: str, left: str) -> list[str]:
    """List some columns of some rows, with the midline and their mirror images."""
    right = [RIGHT[LEFT.index(column)] for column in reversed(left.split())]
    return [
        site_name(row, column) for row in rows.split() for column in (*left.split(), "z", *right)
    ]


SYSTEMS = {
    "10-20": ["Fp1", "Fp2", *_names("F C P", "7 3"), "O1", "O2"],
    "10-10": [
        *_names("N", ""),
        *_names("Fp", "1"),
        *_names("AF", "7 3"),
        *_names("F FC C CP P", "9 7 5 3 1"),
        *_names("PO", "7 3"),
        *_names("O", "1"),
        *_names("I", ""),
    ],
    "10-5": [
        *_names("N NFp Fp", "1 1h"),
        *_names(" ".join(ROWS[3:-3]), " ".join(LEFT)),
        *_names("O OI I", "1 1h"),
    ],
    "neonatal": ["F3", "F4", "T7", "C3", "Cz", "C4", "T8", "O1", "O2"],
}
