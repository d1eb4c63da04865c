//! The numbered migrations. A released one never changes: add the next.

use anyhow::ensure;

const MIGRATIONS: &[&str] = &[include_str!("migrations/0001_initial.sql")];
pub const VERSION: usize = MIGRATIONS.len();

/// Every table, for copying a database.
pub const TABLES: &[&str] = &[
    "secrets",
    "releases",
    "admitted_invites",
    "delegations",
    "federation_list",
    "ti_certificates",
    "inactive_domains",
    "jobs",
];

/// The migrations that a database at `version` still needs.
pub fn pending(version: i64) -> anyhow::Result<&'static [&'static str]> {
    let known = usize::try_from(version).unwrap_or(usize::MAX);
    ensure!(
        known <= VERSION,
        "the database is from a newer tim-proxy (data format {version}; this one knows up to {VERSION}) and was left \
         untouched. Upgrade tim-proxy, or restore a backup"
    );
    Ok(&MIGRATIONS[known..])
}
