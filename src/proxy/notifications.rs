//! Notifications on their way to a push gateway.
