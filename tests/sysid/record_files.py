"""Write small files for `read_record`, and read them."""

import io
import warnings
import zipfile

import openpyxl

import plqsolve as plq


def read(content, inputs="u", outputs="z", time="t", **options):
    """Return u, z and the warning, for bytes, a text or a list of lines."""
    content = "\n".join(content) if isinstance(content, list) else content
    raw = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", plq.RecordWarning)
        u, z = plq.read_record(io.BytesIO(raw), inputs, outputs, time, **options)
    return u, z, "".join(str(warning.message) for warning in caught)


def counting(times, header="t,u,z"):
    """Return the lines of a file whose signals count its rows."""
    return [header, *(f"{time},{k},{k}" for k, time in enumerate(times))]


def workbook(*sheets, epoch=None, edit=None):
    """Return a workbook. `edit` is a pair of texts: one in its XML, and what replaces it."""
    book, file, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for k, rows in enumerate(sheets):
        page = book.create_sheet() if k else book.active
        for row in rows:
            page.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(*edit or (b"", b"")))
    return edited.getvalue()
