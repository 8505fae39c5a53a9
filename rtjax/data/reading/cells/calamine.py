"""A script that opens an xls or ods file, and pickles the cells of its sheets to standard output.

calamine lays out each sheet as a full rectangle, and ends the process if that does not fit. So it gets its own.
"""

import pickle
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, SheetVisibleEnum

if __name__ == "__main__":
    with suppress(ImportError, ValueError):  # Windows and macOS set no such limit, and a lower one stays
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
    book = CalamineWorkbook.from_path(sys.argv[2])
    sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in book.sheet_names}
    sheets = {title: [row if row.count("") < len(row) else [] for row in rows] for title, rows in sheets.items()}
    visible = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
    sys.stdout.buffer.write(pickle.dumps((sheets, visible)))
