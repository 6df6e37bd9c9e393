"""Tables as spreadsheets, pandas and people write them."""

import numpy as np
import pandas as pd
import pytest

from isomass import InputError
from isomass.files.tables import read_table

TABLE = [[0.5, 1200.25, -3.0], [4.0, 0.0, 1e-3]]
PLAIN = "0.5,1200.25,-3\n4,0,1e-3\n"


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-32"),
        f"Densit\xe9; run 2, 2024\n\n{PLAIN}".encode("cp1252"),
        PLAIN.replace("\n", "\r\n\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n") + ",,,\n",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ", "),
        PLAIN.replace("-3", "\N{MINUS SIGN}3"),
        f"# made by 2 runs\n{PLAIN}",
        "0,5;1200,25;-3\n4;0;1E-03\n",
        "sep=;\nTitle;;\na;b;c\n0,5;1.200,25;-3\n4;0;0,001\n",
        "0,5 1200,25 -3\n4 0 0,001\n",
        '"0,5","1200,25","-3"\n"4","0","0,001"\n',
        '0.5,"1,200.25",-3\n4,0,0.001\n',
        ",a,b,c\nnorth,0.5,1200.25,-3\nsouth,4,0,1e-3\n",
        f"a,b,c\n-,kg,m\n{PLAIN}",
        ",0,1,2\n0,0.5,1200.25,-3\n1,4,0,1e-3\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_spelling_gives_the_same_table(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), TABLE)


@pytest.mark.parametrize(
    "content", ["0.5,2,1.25", "w\n0.5\n2\n1.25\n", "0,5\n2\n1,25\n", "sep=;\n0,5\n2,0\n1,25\n"]
)
def test_a_single_row_or_column_has_one_axis(tmp_path, content):
    assert read(tmp_path, content).tolist() == [0.5, 2, 1.25]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no numbers"),
        ("a,b\n", "no numbers"),
        ("1,2,3\n4,5\n", "line 2, column 3: a number is missing"),
        ("1,,3\n4,5,6\n", "line 1, column 2: a number is missing"),
        ("x,2,3\n4,5,6\n", "line 1, column 1: 'x' is not a number"),
        ("1,2,3\n#N/A,5,6\n", "line 2, column 1: '#N/A' is not a number"),
        ("w\nn/a\n1\n2\n", "line 2, column 1: 'n/a' is not a number"),
        ('w\n""\n1\n2\n', "line 2, column 1: a number is missing"),
        pytest.param("1," * 9999 + "1\n" * 9999, "line 2, column 2: a number is", id="ragged"),
        ("0,5\n1,5\n", "sep="),
        ("1,234;5\n6;7\n", "decimals or thousands"),
        ("0,5;1\n0.5;1\n", "one decimal mark"),
        (b"PK\x03\x04\0\0", "save it as CSV"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_npy_files(tmp_path):
    path = tmp_path / "cube.npy"
    cube = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
    np.save(path, cube)
    assert read_table(path).dtype == np.float64
    np.testing.assert_array_equal(read_table(path), cube)

    whole = path.read_bytes()
    false_sizes = [whole.replace(b"4), }" + b" " * 12, b"%13d), }" % n) for n in (3, 10**12)]
    for broken in (whole[:-5], b"1,2,3", whole.replace(b"}", b"("), *false_sizes):
        path.write_bytes(broken)
        with pytest.raises(InputError, match=r"cannot read .*cube\.npy"):
            read_table(path)
    np.save(path, cube * 1j)
    with pytest.raises(InputError, match="real numbers"):
        read_table(path)
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent.csv")


def test_numbering_from_pandas_is_never_silently_data(tmp_path):
    frame = pd.DataFrame(TABLE)
    for labelled in (frame, frame.set_axis(list("abc"), axis=1), frame.set_axis([7, 9])):
        np.testing.assert_array_equal(read(tmp_path, labelled.to_csv()), TABLE)
    with pytest.warns(UserWarning, match="skipped as a header"):
        np.testing.assert_array_equal(read(tmp_path, frame.to_csv(index=False)), TABLE)
    for doubtful in (
        frame.to_csv(header=False),
        frame.astype(int).to_csv(index=False),
        frame[0].to_csv(index=False),
        frame[0].astype(int).to_csv(index=False),
        frame[[2, 0]].to_csv(index=False),
        frame.set_axis([7, 9]).to_csv(header=False),
        frame.set_axis(list("abc"), axis=1).rename_axis("row").to_csv(),
        frame.set_axis(list("abc"), axis=1).set_index([[1, 1], [3, 4]]).to_csv(),
    ):
        with pytest.warns(UserWarning, match="read as values"):
            read(tmp_path, doubtful)
