import pytest
from hypothesis import given
from hypothesis import strategies as st

from lambdaplane.errors import InputError
from lambdaplane.files.limits import MAX_FILE_BYTES
from lambdaplane.files.numbers import KILOMETRES, to_number
from lambdaplane.files.spreadsheet import as_text, from_text
from lambdaplane.files.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_files_read_alike_without_a_warning(save, encoding, line_end):
    warnings = []
    path = save(f"from,to{line_end}Győr,Pécs{line_end}".encode(encoding))
    assert (read_text(path, warnings.append), warnings) == ("from,to\nGyőr,Pécs\n", [])


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1250", "Győr"),
        ("cp1250", "Győr,Pécs,Veszprém,Hódmezővásárhely"),
        ("cp1250", "Łódź,Kraków,Gdańsk,Wrocław"),
        ("cp1250", "Plzeň,České Budějovice,Přerov"),
        ("cp1250", "Brașov,Iași,Constanța".replace("ș", "ş").replace("ț", "ţ")),
        ("cp1252", "München,Köln,Gießen"),
        ("cp1252", "Málaga,A Coruña,León"),
        ("cp1252", "São Paulo,Guimarães,Camões"),
        ("cp1252", "Tromsø,Århus,Næstved"),
        ("cp1252", "Genève,Besançon,Nîmes,Zürich,Malmö,Málaga"),
        ("cp1254", "İstanbul,Eskişehir,Diyarbakır"),
        ("cp1251", "Москва,Казань,Нижний Новгород"),
        ("cp1253", "Αθήνα,Πάτρα,Βόλος"),
    ],
)
def test_a_legacy_code_page_is_told_from_the_names_and_reported(save, page, names):
    warnings = []
    assert read_text(save(names.encode(page)), warnings.append) == names
    assert page in warnings[0]


def test_xml_is_read_in_the_encoding_that_it_declares(save):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łęczyca ś</a>'
    assert read_text(save(text.encode("iso-8859-2"))) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Győr\nPécs\n".encode() + b"K\xf6ln", "line 3: not UTF-8"),
        ("北京,上海,广州,深圳".encode("gbk"), "save the file again as UTF-8"),
        ("ab".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04\xff", "save the sheet as CSV"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_what_cannot_be_decoded_is_refused_with_its_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(content))


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path):
    with (tmp_path / "links.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, cause in [
        ("link.csv", "did you mean 'links.csv'"),
        ("", "cannot be read"),
        ("links.csv", "64 MB"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "km"),
    [
        ("1e3", 1000),
        ("12,5", 12.5),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("7\u00a0000,125", 7000.125),
        ("1'234'567", 1234567),
        ("１２", 12),
        ("−3", -3),
        ("1500 m", 1.5),
        ("2mi", 3.218688),
        ("n/a", None),
    ],
)
def test_numbers_as_people_write_them(text, km):
    assert to_number(text, "length", KILOMETRES) == km


@pytest.mark.parametrize(
    "text", ["1,234", "1,23,4", "1 2", "nan", "inf", "1e999", "12 kg", ".", "1_0", True, [1]]
)
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(InputError):
        to_number(text, "length", KILOMETRES)


@given(st.text("'=+-@#\t a1"))
def test_spreadsheet_text_is_never_a_formula_and_comes_back(text):
    assert not as_text(text).startswith(("=", "+", "-", "@", "\t"))
    assert from_text(as_text(text)) == text


def test_ordinary_names_are_written_as_they_are():
    names = ["Győr", "'s-Hertogenbosch", "#1", "12", ""]
    assert [*map(as_text, names)] == names
