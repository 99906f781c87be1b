"""The one lock that lets threads take turns."""

import threading

# CasADi's symbols, MUMPS and the redirection of standard output belong to the whole process.
SOLVER_LOCK = threading.RLock()
