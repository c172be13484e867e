# distutils: define_macros=GLMBX_PLAIN=1
# See ONLY_PLAIN in models/records.pxd.

include "sure.pyx"
