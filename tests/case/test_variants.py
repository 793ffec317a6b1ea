"""Tables as people really save them give the clean case, or a message that names the cause."""

import csv
import io
import random
import re
import unicodedata
import warnings
import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
import xarray as xr

from linopy_dr import DrmodelWarning, InputError
from linopy_dr.case import export_case, load_case

CLEAN = Path(__file__).parents[1] / "fixtures" / "case-tables"
TEXTS = {path.stem: path.read_text(encoding="utf-8") for path in sorted(CLEAN.iterdir())}
unwarned = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")


def saved(text, cell=lambda name, value: value, rows=lambda rows: rows, **dialect):
    header, *body = csv.reader(io.StringIO(text))
    body = [[cell(name, value) for name, value in zip(header, row, strict=True)] for row in body]
    output = io.StringIO()
    csv.writer(output, **dialect).writerows(rows([header, *body]))
    return output.getvalue()


def numbers(spell):
    return lambda name, value: spell(value) if re.fullmatch(r"-?[\d.]+", value) and value != "007" else value


def times(form):
    return lambda name, value: (
        f"{datetime.fromisoformat(value):{form}}" if name == "scenario" and value else value
    )


def grouped(value, marks=",."):
    return f"{float(value):,}".removesuffix(".0").translate(str.maketrans(",.", marks))


def flags(true, false):
    return lambda name, value: {"1": true, "0": false}[value] if name == "in_service" else value


def dollars(name, value):
    return f"${float(value):,.2f}".replace("$-", "-$") if name == "price" else value


VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "Excel's Unicode text": lambda text: saved(text, delimiter="\t").encode("utf-16"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n"),
    "separate macrons": lambda text: unicodedata.normalize("NFD", text),
    "semicolons": lambda text: "sep=;\n" + saved(text, delimiter=";"),
    "decimal commas": lambda text: saved(text, numbers(lambda v: v.replace(".", ",")), delimiter=";"),
    "thousands points": lambda text: saved(text, numbers(lambda v: grouped(v, ".,")), delimiter=";"),
    "thousands spaces": lambda text: saved(text, numbers(lambda v: grouped(v, "\xa0,")), delimiter=";"),
    "thousands commas": lambda text: saved(text, numbers(grouped), delimiter="\t"),
    "dollars": lambda text: saved(text, dollars),
    "accountants' negatives": lambda text: saved(text, numbers(lambda v: re.sub("-(.*)", r"(\1)", v))),
    "exponents": lambda text: saved(text, numbers(lambda v: f"{float(v):.8E}" if len(v) > 1 else v)),
    "percentages": lambda text: saved(text, lambda n, v: f"{float(v):.0%}" if n == "probability" else v),
    "TRUE": lambda text: saved(text, flags("TRUE", "FALSE")),
    "yes": lambda text: saved(text, flags("Yes", "no")),
    "all quoted": lambda text: saved(text, quoting=csv.QUOTE_ALL),
    "padded": lambda text: text.replace(",", " , "),
    "headers": lambda text: saved(text, rows=lambda r: [[h.replace("_", " ").title() for h in r[0]], *r[1:]]),
    "units in headers": lambda text: text.replace("quantity", "Quantity (MW)"),
    "title": lambda text: "Our market, as of Monday\nExported,2025\n\n" + text,
    "empty rows and columns": lambda text: saved(
        text, rows=lambda r: [x for row in r for x in ([], ["", *row, ""])]
    ),
    "reversed columns": lambda text: saved(text, rows=lambda rows: [row[::-1] for row in rows]),
    "pandas' index": lambda text: saved(
        text, rows=lambda r: [[n - 1 if n else "", *x] for n, x in enumerate(r)]
    ),
    "repeated header": lambda text: saved(text, rows=lambda rows: [*rows[:2], rows[0], *rows[2:]]),
    "day first": lambda text: saved(text, times("%d/%m/%Y %H:%M")),
    "month first": lambda text: saved(text, times("%m/%d/%y %I:%M:%S %p")),
}
# Saved alone in one of these, a table has no neighbour to settle its 173.076 or 20,000.
NEED_NEIGHBOURS = {"semicolons", "decimal commas", "thousands points", "thousands commas"}


@pytest.fixture(scope="module")
def clean():
    return load_case(CLEAN)


def write(folder, **changed):
    for table, text in (TEXTS | changed).items():
        (folder / f"{table}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


@pytest.mark.parametrize("variant", VARIANTS)
@unwarned
def test_a_folder_saved_another_way_is_the_same_case(variant, clean, tmp_path):
    folder = write(tmp_path, **{table: VARIANTS[variant](text) for table, text in TEXTS.items()})
    xr.testing.assert_identical(load_case(folder), clean)


@pytest.mark.filterwarnings("ignore:.*may mark thousands or decimals")
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.thorough
def test_one_table_saved_another_way_is_the_same_case_or_named_ambiguous(variant, clean, tmp_path):
    for table, text in TEXTS.items():
        try:
            case = load_case(write(tmp_path, **{table: VARIANTS[variant](text)}))
        except InputError as error:
            assert variant in NEED_NEIGHBOURS and "may mark thousands or decimals" in str(error)
        else:
            xr.testing.assert_identical(case, clean)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%d-%b-%y %H:%M", "%d %B %Y %H:%M"])
@pytest.mark.parametrize("table", ["scenarios", "demand"])
def test_respelt_times_are_matched(table, form, clean, tmp_path):
    xr.testing.assert_identical(
        load_case(write(tmp_path, **{table: saved(TEXTS[table], times(form))})), clean
    )


def test_a_serial_date_is_matched(clean, tmp_path):
    demand = TEXTS["demand"].replace("2025-02-26T12:30", "45714.52083")
    xr.testing.assert_identical(load_case(write(tmp_path, demand=demand)), clean)


def test_a_date_that_fits_two_scenarios_is_refused(tmp_path):
    tables = {table: text.replace("2025-02-26T12:00", "2025-01-03T00:00") for table, text in TEXTS.items()}
    tables["offers"] = saved(tables["offers"], times("%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"offers\.csv, row 4: .* could be day first or month first"):
        load_case(write(tmp_path, **tables))


def test_a_lone_separator_is_never_guessed_silently(tmp_path):
    with pytest.warns(DrmodelWarning, match="row 2: '20,000' could be .* It is read as 20000"):
        case = load_case(write(tmp_path, settings='name,value\nenergy_surplus_price,"20,000"\n'))
    assert case.energy_surplus_price == 20000
    for number in ("20,000", "20.000"):
        with pytest.raises(InputError, match=r"could be 20000 or 20\.000"):
            load_case(write(tmp_path, settings=f"name;value\nenergy_surplus_price;{number}\n"))


def test_a_windows_code_page_is_read_and_reported(tmp_path):
    tables = {table: text.replace("Ōtāhuhu", "OTA").encode("cp1252") for table, text in TEXTS.items()}
    with pytest.warns(DrmodelWarning, match="read as Windows-1252, which gives 'Café'"):
        assert "Café" in load_case(write(tmp_path, **tables)).node


@pytest.fixture
def book(clean, tmp_path):
    export_case(clean, tmp_path / "clean.xlsx")
    return openpyxl.load_workbook(tmp_path / "clean.xlsx")


def loaded(book, tmp_path):
    book.save(tmp_path / "edited.xlsx")
    return load_case(tmp_path / "edited.xlsx")


@unwarned
def test_a_workbook_as_excel_retypes_it_is_the_same_case(book, clean, tmp_path):
    for sheet in book:
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if cell.value == "007":
                cell.value, cell.number_format = 7, "000"
            elif str(cell.value).startswith("2025-"):
                cell.value, cell.number_format = datetime.fromisoformat(cell.value), "d/mm/yyyy h:mm"
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Our market"
        sheet.title = sheet.title.title() + " "
    book["Arcs "]["I4"] = True
    book.create_sheet("Notes", 0)["A1"] = "Checked on Monday"
    xr.testing.assert_identical(loaded(book, tmp_path), clean)


def test_a_formula_gives_its_saved_result(book, clean, tmp_path):
    book["arcs"]["E3"], book["arcs"]["E5"] = "=2*1000", '=""'
    book.save(tmp_path / "typed.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "typed.xlsx") as typed,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as out,
    ):
        for name in typed.namelist():
            xml = re.sub(rb"(2\*1000</f>)<v ?(/>|></v>)", rb"\1<v>2000</v>", typed.read(name))
            out.writestr(name, xml.replace(b'><f>""', b' t="str"><f>""'))
    xr.testing.assert_identical(load_case(tmp_path / "saved.xlsx"), clean)


def test_a_merged_scenario_cell_covers_its_rows(book, tmp_path):
    book["offers"].append([None, "HLY2201 HLY5", "generation", 5, 1])
    book["offers"].merge_cells("A6:A7")
    quantity = loaded(book, tmp_path).offer_quantity.sel(unit="HLY2201 HLY5", kind="generation")
    assert quantity.sum("tranche").values.tolist() == [1380, 1380, 47.125]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=600*2", "the formula in E2 has no saved result"),
        ("#REF!", "capacity is the spreadsheet error #REF!"),
        (datetime(2025, 5, 1), "capacity is the date 2025-05-01"),
    ],
)
def test_a_cell_with_no_number_is_not_read_as_no_limit(value, message, book, tmp_path):
    book["arcs"]["E2"] = value
    with pytest.raises(InputError, match=f"sheet arcs, row 2: {message}"):
        loaded(book, tmp_path)


JUNK = ["", " ", "-1", "0", "1e999", "1e11", "nan", "inf", "NA", "007", "x", '"', ",", ";", "\n", "=A1"]
JUNK += ["\x00", "1,5", "$", "%", "()", "TRUE", "scenario", "2025-02-26T12:00", "31/02/2025", "9" * 400, "é"]


def damage(data, rng):
    """One random mishap to a file's bytes."""
    rows = [line.split(b",") for line in data.splitlines()] or [[b""]]
    row, at = rng.choice(rows), rng.randrange(len(data) + 1)
    column = rng.randrange(len(row))
    match rng.randrange(10):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(rng.randint(1, 3)) + data[at + 1 :]
        case 2:
            rows.remove(row)
        case 3:
            rows.insert(rng.randrange(len(rows)), row)
        case 4:
            rows = [cells[:column] + cells[column + 1 :] or [b""] for cells in rows]
        case 5:
            row[column] = rng.choice(rng.choice(rows))
        case _:
            row[column] = rng.choice(JUNK).encode()
    return b"\n".join(b",".join(cells) for cells in rows)


def damaged_folder(folder, seed):
    rng = random.Random(seed)
    tables = {table: text.encode() for table, text in TEXTS.items()}
    for table in rng.choices(list(tables), k=rng.choice([1, 1, 2, 4])):
        tables[table] = damage(tables[table], rng)
    return write(folder, **tables)


@pytest.mark.slow
def test_damaged_tables_give_a_sound_case_or_an_input_error(tmp_path):
    accepted = 0
    for seed in range(400):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DrmodelWarning)
            try:
                case = load_case(damaged_folder(tmp_path, seed))
            except InputError as error:
                assert str(tmp_path) in str(error)
            else:
                accepted += 1
                assert load_case(case).identical(case)
    assert 20 < accepted < 200


@pytest.mark.parametrize(("count", "fault"), [(1, "checksum"), (2, "a sheet is missing")])
def test_a_workbook_that_has_lost_a_sheet_is_refused(count, fault, book, tmp_path):
    data = (tmp_path / "clean.xlsx").read_bytes()
    # The archive names each member twice: beside its contents, and in its directory.
    (tmp_path / "damaged.xlsx").write_bytes(b"sheet?.xml".join(data.rsplit(b"sheet3.xml", count)))
    with pytest.raises(InputError, match=fault):
        load_case(tmp_path / "damaged.xlsx")


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_workbook_is_read_or_refused(book, clean, tmp_path):
    data, rng = (tmp_path / "clean.xlsx").read_bytes(), random.Random(0)
    for at in rng.sample(range(len(data)), 40):
        (tmp_path / "damaged.xlsx").write_bytes(data[:at] + rng.choice([b"", b"?" + data[at + 1 :]]))
        try:
            assert load_case(tmp_path / "damaged.xlsx").identical(clean)
        except InputError as error:
            assert "damaged.xlsx" in str(error)
