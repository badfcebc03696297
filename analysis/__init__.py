"""Write and score beam tracking policies.

Derive a class from `Policy`, and give it to `evaluate`. In shapes, N is the number of users and L
the most paths that a skeleton may have. "The paper" is Khosravi, Ghadikolaei and Petrova,
"Efficient Beamforming for Mobile mmWave Networks" (arXiv:1912.12118).
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
