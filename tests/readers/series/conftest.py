import pytest

from tests.readers.files import saved_by_a_spreadsheet


@pytest.fixture(params=["downloaded", "commas", "semicolons", "workbook"])
def saved(request):
    """A file's content as it was downloaded, and as a spreadsheet may have saved it since."""
    return lambda text: text if request.param == "downloaded" else saved_by_a_spreadsheet(text, request.param)
