"""Everything that reads input: run files, books, mortality tables, curves and scenario files."""

from pipeline.inputs.books.book import Book, tie_out
from pipeline.inputs.books.book_reader import read_book
from pipeline.inputs.keys.document import Overrides
from pipeline.inputs.keys.run_file import RunFile, Stress
from pipeline.inputs.runs.run import Run, Variant, load_run

__all__ = ["Book", "Overrides", "Run", "RunFile", "Stress", "Variant", "load_run", "read_book", "tie_out"]
