//! The bounded memory of the stand-ins.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The last `N` things that a stand-in has got or handed out, the oldest first.
pub struct Recent<T, const N: usize = 1000>(Arc<Mutex<VecDeque<T>>>);

impl<T: Clone, const N: usize> Recent<T, N> {
    pub fn add(&self, item: T) {
        let mut items = self.items();
        if items.len() == N {
            items.pop_front();
        }
        items.push_back(item);
    }

    pub fn all(&self) -> Vec<T> {
        self.items().iter().cloned().collect()
    }

    pub fn take(&self, is_it: impl Fn(&T) -> bool) -> Option<T> {
        let mut items = self.items();
        items.iter().position(is_it).and_then(|place| items.remove(place))
    }

    fn items(&self) -> MutexGuard<'_, VecDeque<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T, const N: usize> Default for Recent<T, N> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T, const N: usize> Clone for Recent<T, N> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
