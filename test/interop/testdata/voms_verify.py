"""Verifies a proxy's attribute certificates with VOMS's own library, as a service does. voms-proxy-info only prints them."""
import ctypes
import sys

libc, voms = ctypes.CDLL("libc.so.6"), ctypes.CDLL("libvomsapi.so.1")
libc.fopen.restype = voms.VOMS_Init.restype = ctypes.c_void_p
voms.VOMS_ErrorMessage.restype = ctypes.c_char_p

data, error = ctypes.c_void_p(voms.VOMS_Init(None, None)), ctypes.c_int()
proxy = ctypes.c_void_p(libc.fopen(sys.argv[1].encode(), b"r"))
if not voms.VOMS_RetrieveFromFile(proxy, 0, data, ctypes.byref(error)):
    sys.exit(voms.VOMS_ErrorMessage(data, error, None, 0).decode())
print("verified")
