import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fatigue_lab.data.datasets.narrowing import select_subjects
from fatigue_lab.data.datasets.settings import FilesData
from fatigue_lab.errors import InputError

CLEAN = "path,subject,label,start\nraw/a.edf,007,éveillé,1.5\nraw/b.edf,007,tired,\n"


def spans_of(folder, content):
    (folder / "m.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    data = FilesData(source="files", manifest=folder / "m.csv").load(None)
    return [
        (subject, span.source.path.relative_to(folder).as_posix(), span.label, span.start)
        for subject, spans in data.subjects.items()
        for span in spans
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1.5", "1,5"),
        "My study, 2026\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        CLEAN.replace("path,subject", " Path , SUBJECT").replace(",007", ", 007\u00a0"),
        CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("é", "e\u0301"),
    ],
)
def test_ordinary_spellings_give_the_same_spans(tmp_path, content):
    assert spans_of(tmp_path, content) == [
        ("007", "raw/a.edf", "éveillé", 1.5),
        ("007", "raw/b.edf", "tired", None),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no 'path' column"),
        (CLEAN.replace("subject", "subjct"), "Rename 'subjct'"),
        (CLEAN.replace("start", "label"), "two columns named 'label'"),
        (CLEAN.replace("tired", ""), "line 3: 'label' is empty"),
        (CLEAN.replace("1.5", "1:30"), "line 2: 'start' is '1:30'"),
        (CLEAN.replace("1.5", '"1,500"'), "decimal or a thousands mark"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has 5 cells"),
        (CLEAN.replace("1.5", "-2"), "0 <= start < stop"),
        (CLEAN.replace("007,tired", "7,tired"), "is spelt '007'"),
        (CLEAN.replace("tired", "Éveillé"), "is spelt 'éveillé'"),
        (CLEAN.replace("éveillé", '"alert'), "quote is not closed"),
    ],
)
def test_ambiguous_tables_are_refused_by_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        spans_of(tmp_path, content)


@pytest.mark.parametrize(
    ("cells", "starts"),
    [
        (("1.300", "1,5"), [1300, 1.5]),
        (("1.300", "1.5"), [1.3, 1.5]),
        (("1,300", "1,200.5"), [1300, 1200.5]),
    ],
)
@pytest.mark.parametrize("delimiter", ";\t")
def test_a_columns_other_numbers_show_its_decimal_mark(tmp_path, cells, starts, delimiter):
    rows = ["path subject label start", *(f"{cell}.edf 1 a {cell}" for cell in cells)]
    assert [
        each[-1] for each in spans_of(tmp_path, "\n".join(rows).replace(" ", delimiter))
    ] == starts


@given(
    st.binary(max_size=60), st.text('ab,;"\n\r\0\\/.1 -', max_size=60), st.integers(0, len(CLEAN))
)
def test_no_table_ends_in_a_traceback(tmp_path_factory, noise, text, at):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    for content in (noise, CLEAN.encode()[:at] + noise, (CLEAN[:at] + text + CLEAN[at:]).encode()):
        path.write_bytes(content)
        with contextlib.suppress(InputError):
            assert FilesData(source="files", manifest=path).load(None).target


def test_ids_are_text_and_numbers_find_them():
    assert select_subjects(["03", "30", "sub-04", "a"], ["4", "3", "A"]) == ["03", "sub-04", "a"]
    with pytest.raises(InputError, match="matches several"):
        select_subjects(["a1", "b1"], ["1"])
