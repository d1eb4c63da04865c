//! OpenID Federation as the TI uses it: the chain of trust, and the ID token of an insured person.
