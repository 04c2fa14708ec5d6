"""What `NPY_DISABLE_CPU_FEATURES` must name to switch off numpy's optional vector instructions."""

import numpy as np

VECTOR_FEATURES = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
