"""A right-hand side's row numbers are never taken for its values."""

import numpy as np
import pytest

from petsc_descent._files.reading import read_vector

NOT_PLAIN = ["", "5 kN", "5kN", "$5.00", "5 €", "n/a", "5%", '"five"', "#N/A", "(5)", '""', "-"]


def _read(tmp_path, text):
    (tmp_path / "b.csv").write_text(text, encoding="utf-8")
    return read_vector(tmp_path / "b.csv", 3).tolist()


@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize("header", ["node,load\n", "# id,T\n", ",0\n", "k,q\n", ""])
def test_row_numbers_beside_values_that_are_not_plain(header, delimiter, tmp_path):
    is_told_apart = delimiter != " " or header.startswith(("node", "#"))
    for value in NOT_PLAIN if is_told_apart else NOT_PLAIN[1:]:
        for first in (0, 1):
            rows = "".join(f"{first + i}{delimiter}{value}\n" for i in range(3))
            with pytest.raises(ValueError, match=r"b\.csv: "):
                _read(tmp_path, header.replace(",", delimiter) + rows)


@pytest.mark.parametrize(
    "text",
    [
        "node,load\n10,\n30,\n20,\n",
        "10,5 kN\n30,6 kN\n20,7 kN\n",
        "node,load\n1\n2\n3\n",
        "node,load\n1\n2,5\n3\n",
        "node,load\n10,5\n20,7\n30,9\n",
        ",node,load\n0,1,\n1,2,\n2,3,\n",
        "load,node\n,1\n,2\n,3\n",
        "$5;1\n$6;2\n$7;3\n",
        "name,k,q\na,1,\nb,2,\nc,3,\n",
        '"1",""\n"2",""\n"3",""\n',
        ",1\n,2\n,3\n",
        "1.0,\n2.0,\n3.0,\n",
    ],
)
def test_other_tables_of_row_numbers(text, tmp_path):
    with pytest.raises(ValueError, match=r"b\.csv: "):
        _read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "1\n2\n3\n",
        "1\t\n2\n3\n",
        "q;\n1;\n2;\n3;\n",
        "node,load\n1,1\n2,2\n3,3\n",
        "0 1\n1 2\n2 3\n",
        "load,note\n1,free\n2,fixed\n3,free\n",
        "left,1\nmiddle,2\nright,3\n",
    ],
)
def test_values_that_happen_to_count(text, tmp_path):
    assert _read(tmp_path, text) == [1, 2, 3]


@pytest.mark.parametrize("text", ["b,node\n.5,1\n7,2\n9,3\n", "1.0,.5\n2.0,7\n3.0,9\n"])
def test_row_numbers_are_dropped(text, tmp_path):
    assert _read(tmp_path, text) == [0.5, 7, 9]


def test_a_missing_value_names_its_line(tmp_path):
    with pytest.raises(ValueError, match="line 3 has a row number and no value"):
        _read(tmp_path, "node,load\n1,0.5\n2,\n3,9\n")


def test_any_text_is_read_or_refused_by_name(tmp_path):
    random, refused = np.random.default_rng(0), []
    pieces = [*"0123,;\t|\"'.-e#% \n\n\n", "node", "nan", "kN"]
    for _ in range(500):
        try:
            assert len(_read(tmp_path, "".join(random.choice(pieces, 12)))) == 3
        except ValueError as error:
            refused.append(str(error))
    assert all("b.csv: " in message and "unpack" not in message for message in refused)
