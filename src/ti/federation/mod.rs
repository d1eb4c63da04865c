//! Who belongs to the federation: the list, its age and its refresh.

mod keeper;
mod list;
mod refresh;
#[cfg(test)]
mod tests;

pub use keeper::{Federation, NoUsableList, Timing};
pub use list::List;
