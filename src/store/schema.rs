//! The numbered migrations. A released one never changes: add the next.

use anyhow::ensure;

const MIGRATIONS: &[&str] = &[
    include_str!("migrations/0001_initial.sql"),
    include_str!("migrations/0002_org_admin.sql"),
    include_str!("migrations/0003_onboarding.sql"),
    include_str!("migrations/0004_operating_data.sql"),
    include_str!("migrations/0005_login.sql"),
    include_str!("migrations/0006_push.sql"),
];
const FROM_FORMAT_1: &str = include_str!("migrations/0002_from_format_1.sql");
pub const VERSION: usize = MIGRATIONS.len();

/// Every table, in the order of its creation, for copying a database.
pub fn tables() -> impl Iterator<Item = &'static str> {
    let lines = MIGRATIONS.iter().flat_map(|migration| migration.lines());
    lines.filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split_whitespace().next())
}

/// The migrations that a database at `version` still needs.
pub fn pending(version: i64) -> anyhow::Result<Vec<&'static str>> {
    let known = usize::try_from(version).unwrap_or(usize::MAX);
    ensure!(
        known <= VERSION,
        "the database is from a newer tim-proxy (data format {version}; this one knows up to {VERSION}) and was left \
         untouched. Upgrade tim-proxy, or restore a backup"
    );
    Ok(MIGRATIONS[known..].iter().copied().chain((known == 1).then_some(FROM_FORMAT_1)).collect())
}
