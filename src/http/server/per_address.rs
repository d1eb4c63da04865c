//! Keeps one client address from taking all connections.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub struct PerAddress {
    limit: usize,
    /// No larger than the number of open connections.
    open: Mutex<HashMap<IpAddr, usize>>,
}

/// Held for as long as its connection is open.
pub struct Place(Arc<PerAddress>, IpAddr);

impl PerAddress {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, open: Mutex::default() })
    }

    pub fn admit(self: &Arc<Self>, address: IpAddr) -> Option<Place> {
        let (client, mut open) = (client_of(address), self.open());
        let count = open.entry(client).or_default();
        (*count < self.limit).then(|| {
            *count += 1;
            Place(self.clone(), client)
        })
    }

    fn open(&self) -> MutexGuard<'_, HashMap<IpAddr, usize>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.0.open().entry(self.1) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

/// An IPv6 client has a whole /64 to choose from.
pub fn client_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}
