//! gematik's world: whom to trust, the federation list and the directory.

pub mod directory;
pub mod federation;
pub mod jose;
pub mod openid;
pub mod ops_data;
pub mod portal_token;
pub mod trust;
