"""Everything that reads input: run files, books, mortality tables, curves and scenario files."""

from pipeline.inputs.book import Book, tie_out
from pipeline.inputs.book_reader import read_book
from pipeline.inputs.document import Overrides
from pipeline.inputs.run import Run, Variant, load_run
from pipeline.inputs.run_file import RunFile, Stress

__all__ = ["Book", "Overrides", "Run", "RunFile", "Stress", "Variant", "load_run", "read_book", "tie_out"]
