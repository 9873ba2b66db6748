import warnings

import pytest

from rabs_gym import RabsNotice


@pytest.fixture(autouse=True)
def _expected_notices():
    """Nearly every plan has the notice on energy, and many traces have gaps on purpose."""
    warnings.simplefilter("ignore", RabsNotice)
