import sys

from pytest_gasdev.cli import main

sys.exit(main())
