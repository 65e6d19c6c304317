import numpy as np

from simcore.analysis import read_table


def test_a_spreadsheets_table_keeps_its_codes_and_reads_its_numbers(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text("Einwohner\n\nkey;name;share\n05315;Köln;1,5\n05515;Münster;\n", "cp1252")
    table = read_table(path)
    assert table.key.tolist() == ["05315", "05515"] and table.name.tolist() == ["Köln", "Münster"]
    np.testing.assert_array_equal(table.share, [1.5, np.nan])
