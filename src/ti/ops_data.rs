//! Operating data.
