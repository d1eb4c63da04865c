//! Local stand-ins for the outside parties, for trials. Nothing else in the program knows of them.

pub mod authority;
pub mod central_idp;
pub mod directory;
pub mod insurer_idp;
pub mod kim;
pub mod ops_receiver;
pub mod push_providers;
mod recent;
mod web;

use self::recent::Recent;
