"""These tests run only under deploy/test-compose.sh, which prepares their images and cleans up after them."""

import os

collect_ignore_glob = [] if os.environ.get("GRIDFLOCK_TEST_PROJECT") else ["test_*.py"]
