//! JOSE on the curves that the TI uses.
