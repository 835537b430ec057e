import random

import pytest

from qkdrate.data.counts import read_counts
from qkdrate.errors import InputError

LABELS = {"A": ["H", "V"], "B": ["0", "é"]}
CLEAN = "A,B,count\nH,0,12000000\nH,é,1234\nV,0,0\nV,é,57\n"
TABLE = [[12_000_000, 1234], [0, 57]]
INTENSITIES = {"signal": 0.48, "vacuum": 0}


def read(text, labels=LABELS, intensities=None):
    data = text if isinstance(text, bytes) else text.encode()
    return read_counts(data, "counts.csv", labels, intensities).tolist()


def read_pair(first, second, delimiter=";"):
    text = f'B{delimiter}count\nH{delimiter}"{first}"\nV{delimiter}"{second}"'
    return read(text, {"B": ["H", "V"]})


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "cp1252")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ", ",\xa0")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",,\n")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Run 7, "count rates; A and B\n\n' + CLEAN,
        CLEAN.replace("A,B,count", '"a","b"," COUNT "').replace("V", "v"),
        CLEAN.replace("é", "e\u0301").replace("H,0", "H,0.0"),
        ',count,note,B,A\n1,57,,é,V\n2,0,"two\nlines",0,V\n3,1234,,é,H\n4,1.2E+07,ok,0,H',
    ],
)
def test_files_as_spreadsheets_save_them(saved):
    assert read(saved) == TABLE


@pytest.mark.parametrize(
    "count",
    ["1200000", "1.2E+06", "1,2e6", "1,200,000", "1.200.000,00", "1\u202f200\u202f000",
     "1'200'000", "12,00,000", "1200000.0", "+1200000", "１２０００００"],
)  # fmt: skip
def test_spellings_of_a_count(count):
    assert read_pair(count, 5) == [1_200_000, 5]


def test_other_cells_settle_what_a_separator_means():
    assert read_pair("12,000", "1,200,000") == [12_000, 1_200_000]
    assert read_pair("12.000", "1.200.000") == [12_000, 1_200_000]
    assert read_pair("12.000", "1200.000") == [12, 1200]
    assert read_pair("12,000", "5", delimiter=",") == [12_000, 5]


def test_large_counts_keep_every_digit():
    assert read_pair(10**17 + 1, 5) == [10**17 + 1, 5]


@pytest.mark.parametrize(
    ("count", "cause"),
    [
        ("12.000", "could mean 12 or 12000"),
        ("1,234", "could mean 1.234 or 1234"),
        ("0.125", "not a whole number"),
        ("1,23", "not a whole number"),
        ("-3", "negative"),
        ("−3", "negative"),
        ("", "empty"),
        ("1e999", "above the limit"),
        *(
            (text, "not a number")
            for text in ("nan", "#N/A", "5%", "10⁶", "1 2", "1,2,3", "9" * 5000)
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_doubtful_count_is_an_error(count, cause):
    with pytest.raises(InputError, match=f"counts.csv:2: .*{cause}"):
        read_pair(count, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("V,0,0\n", ""), ":1: the row for A = V, B = 0 is missing"),
        (CLEAN + "\nH,é,1\n", ":7: A = H, B = é is repeated from line 3"),
        (CLEAN.replace("V,0", "D,0"), ":4: A: 'D' is unknown. Write one of: H, V."),
        (CLEAN.replace("1234", "1,234"), ":3: .*more cells than the header"),
        (CLEAN.replace("\n", ",\n").replace("1234,", "1,234"), ":3: .*more cells than the header"),
        (CLEAN.replace("V,0,0", "V,0"), ":4: this row has no cell in the column 'count'"),
        ("title\n" + CLEAN.replace("count", "counts"), ":2: no column named count"),
        ("A,B,count,Count\n", ":1: the header has two columns named count"),
        ("A,B,count\nH,0,0\nH,é,0\nV,0,0\nV,é,0", ":1: every count is 0"),
        (CLEAN.replace("12000000", "1e18"), ": the counts add up to more than"),
        ("", ":1: no column named A or B or count"),
        (b"PK\x03\x04", ": this is a spreadsheet workbook"),
    ],
)
def test_errors_are_located(text, message):
    with pytest.raises(InputError, match=f"^counts.csv{message}"):
        read(text)


def test_case_decides_between_names_that_differ_in_nothing_else():
    labels = {"a": ["x", "X"], "A": ["01"]}
    assert read("A,a,count\n1,X,2\n01,x,3", labels) == [[3], [2]]
    with pytest.raises(InputError, match="several labels"):
        read("B,count\n1,5", {"B": ["01", "001"]})


def test_intensities_by_name_or_value():
    text = "B;Intensity;count\nH;signal;4\nV;0,48;3\nH;0;2\nV;Vacuum;1"
    assert read(text, {"B": ["H", "V"]}, INTENSITIES) == [[4, 3], [2, 1]]
    with pytest.raises(InputError, match=r":3: intensity: '0,5' is unknown.*signal or 0\.48"):
        read(text.replace("0,48", "0,5"), {"B": ["H", "V"]}, INTENSITIES)
    with pytest.raises(InputError, match="every count at intensity vacuum is 0"):
        read(text.replace(";2", ";0").replace(";1", ";0"), {"B": ["H", "V"]}, INTENSITIES)


def test_any_damage_gives_a_table_or_an_input_error():
    generator = random.Random(0)
    for _ in range(1500):
        data = bytearray(CLEAN.encode())
        for _ in range(generator.randint(1, 3)):
            start = generator.randrange(len(data))
            data[start : start + generator.randint(0, 2)] = generator.choices(b'\0\xff",;.e-9\n\r')
        try:
            assert len(read(bytes(data))) == 2
        except InputError as error:
            assert error.file == "counts.csv"
