"""`python -m ambc_apps` is the `ambc` command."""

import sys

from ambc_apps.main import main

sys.exit(main())
