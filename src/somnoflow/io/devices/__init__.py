"""The formats of devices and programs. A new one is one module here and one line in `registry`.

`format` says what each of them must define.
"""
