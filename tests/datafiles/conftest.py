import io
import zipfile
from datetime import datetime
from xml.sax.saxutils import escape

import pytest

from gridflock.datafiles.series.placing import read_series
from gridflock.datafiles.sources import SeriesSource, VisitsSource
from gridflock.datafiles.visits.log import read_visits


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "Zählerstand 1.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def series(saved):
    def read(content, quantity="power", duration_s=None, **keys):
        return read_series(SeriesSource(file=saved(content), **keys), quantity, duration_s)

    return read


@pytest.fixture
def visits(saved):
    def read(content, duration_s=None, **keys):
        return read_visits(VisitsSource(file=saved(content), **keys), duration_s)

    return read


def _zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.fixture
def zipped():
    return _zipped


@pytest.fixture
def xlsx():
    """Makes a workbook from {sheet: rows}. A (reference, value) pair puts a cell anywhere."""

    def cell(reference, value):
        if isinstance(value, tuple):
            return cell(*value)
        if isinstance(value, datetime):
            days = (value - datetime(1899, 12, 30)).total_seconds() / 86400
            return f'<c r="{reference}" s="1"><v>{days}</v></c>'
        if isinstance(value, str):
            return f'<c r="{reference}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return f'<c r="{reference}"><v>{value}</v></c>'

    def sheet(rows):
        cells = ("".join(cell(f"{'ABCDEF'[c]}{r}", v) for c, v in enumerate(row)) for r, row in enumerate(rows, 1))
        return "".join(f'<row r="{r}">{row}</row>' for r, row in enumerate(cells, 1))

    def make(sheets):
        space = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        names = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>' for n, name in enumerate(sheets, 1))
        links = "".join(
            f'<Relationship Id="s{n}" Type="{space}/worksheet" Target="worksheets/{n}.xml"/>'
            for n in range(1, len(sheets) + 1)
        )
        book = f'<Relationship Id="b" Type="{space}/officeDocument" Target="xl/workbook.xml"/>'
        files = {
            "_rels/.rels": f"<Relationships>{book}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{space}"><sheets>{names}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": '<styleSheet><cellXfs><xf/><xf numFmtId="22"/></cellXfs></styleSheet>',
        }
        for n, rows in enumerate(sheets.values(), 1):
            files[f"xl/worksheets/{n}.xml"] = f"<worksheet><sheetData>{sheet(rows)}</sheetData></worksheet>"
        return _zipped(files)

    return make


@pytest.fixture
def ods():
    def cell(value):
        if isinstance(value, datetime):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    def make(rows):
        body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return _zipped(
            {
                "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
                "META-INF/manifest.xml": "<manifest:manifest/>",
                "content.xml": f'<office:document-content><table:table table:name="A">{body}</table:table>'
                "</office:document-content>",
            }
        )

    return make
