//! Each test runs on both databases. `tests/run` starts a PostgreSQL for the ones that are ignored without it.

use std::time::Duration;

use super::*;
use crate::clock::{DAY, Timestamp};
use crate::matrix::names::UserId;
use crate::pki::{hex, random};

const NOW: Timestamp = Timestamp(1_000_000);

macro_rules! on_both {
    ($($test:ident),*) => {
        mod on_sqlite {
            $(#[tokio::test]
            async fn $test() {
                let folder = tempfile::tempdir().unwrap();
                super::$test(super::Location::in_folder(folder.path())).await;
            })*
        }
        mod on_postgres {
            $(#[tokio::test]
            #[ignore = "needs TEST_POSTGRES_URL"]
            async fn $test() {
                super::$test(super::new_postgres_database().await).await;
            })*
        }
    };
}

on_both!(
    releases_are_each_users_own_and_end,
    releases_are_bounded,
    admitted_invites_are_digests_and_run_out,
    the_list_never_goes_back,
    delegations_are_replaced,
    one_replica_runs_a_job,
    a_backup_restores_whole,
    a_newer_format_is_refused
);

async fn new_postgres_database() -> Location {
    let (url, name) = (std::env::var("TEST_POSTGRES_URL").unwrap(), format!("test_{}", hex(&random::<6>().unwrap())));
    let tls = crate::http::client::tls::client(&[]).unwrap();
    let server = Postgres::new(&Address::parse(&url, None, &tls).unwrap()).unwrap();
    server.connection().await.unwrap().client.batch_execute(&format!("CREATE DATABASE {name}")).await.unwrap();
    Location::postgres(&format!("{url}&dbname={name}"), None, &tls).unwrap()
}

async fn open(location: &Location) -> Store {
    Store::open(location, Counter::default()).await.unwrap()
}

fn user(name: &str) -> UserId {
    UserId::parse(&format!("@{name}:x.test")).unwrap()
}

fn release(contact: &str, start: i64, end: Option<i64>) -> Release {
    Release { contact: user(contact), display_name: "'); DROP TABLE releases; -- $1 ä".into(), start, end }
}

fn list(version: i64, confirmed: i64) -> StoredList {
    StoredList { version, jws: format!("jws {version}").into(), verified: NOW, confirmed: Timestamp(confirmed) }
}

async fn releases_are_each_users_own_and_end(location: Location) {
    let (store, owner, contact) = (open(&location).await, user("owner"), user("a"));
    assert!(!store.update_release(&owner, &release("a", 1, None), NOW).await.unwrap());
    for release in [release("a", 1, None), release("a", 1000, Some(2000)), release("b", 1, None)] {
        assert!(store.put_release(&owner, &release).await.unwrap());
    }
    assert_eq!(store.releases(&owner, NOW).await.unwrap(), [release("a", 1000, Some(2000)), release("b", 1, None)]);
    for (second, covers) in [(999, false), (1000, true), (2000, true), (2001, false)] {
        assert_eq!(store.is_released(&owner, &contact, Timestamp(second * 1000)).await.unwrap(), covers);
    }
    assert!(!store.is_released(&contact, &owner, NOW).await.unwrap());
    assert!(!store.delete_release(&contact, &user("b"), NOW).await.unwrap());
    assert!(store.delete_release(&owner, &user("b"), NOW).await.unwrap());
    store.purge(Timestamp(2_001_000)).await.unwrap();
    assert_eq!(store.releases(&owner, NOW).await.unwrap(), []);
}

async fn releases_are_bounded(location: Location) {
    let store = open(&location).await;
    let fill = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < CAST($1 AS BIGINT))
        INSERT INTO releases SELECT '@full:x.test', '@' || i || ':x.test', '', 1, NULL FROM n";
    store.execute(fill, [MAX_RELEASES.into()]).await.unwrap();
    for (owner, contact, fits) in [("full", "new", false), ("full", "1", true), ("other", "new", true)] {
        assert_eq!(store.put_release(&user(owner), &release(contact, 1, None)).await.unwrap(), fits);
    }
}

async fn admitted_invites_are_digests_and_run_out(location: Location) {
    open(&location).await.admit_invite(b"identity", NOW).await.unwrap();
    let store = open(&location).await;
    assert!(store.was_admitted(b"identity").await.unwrap() && !store.was_admitted(b"other").await.unwrap());
    let stored = store.query("SELECT digest FROM admitted_invites", []).await.unwrap().pop().unwrap().bytes().unwrap();
    assert!(stored.len() == 32 && stored != openssl::sha::sha256(b"identity"));
    store.purge(NOW.plus(admitted::KEPT_FOR + Duration::from_secs(1))).await.unwrap();
    assert!(!store.was_admitted(b"identity").await.unwrap());
}

async fn the_list_never_goes_back(location: Location) {
    let store = open(&location).await;
    for offered in [list(2, 10), list(1, 20), list(2, 5)] {
        store.put_list(&offered).await.unwrap();
    }
    assert!(
        !store.confirm_list(1, Timestamp(30)).await.unwrap() && !store.confirm_list(2, Timestamp(9)).await.unwrap()
    );
    assert_eq!(store.list().await.unwrap(), Some(list(2, 10)));
    assert!(store.confirm_list(2, Timestamp(30)).await.unwrap());
    assert_eq!(store.list_state().await.unwrap(), Some((2, Timestamp(30))));
}

async fn delegations_are_replaced(location: Location) {
    let store = open(&location).await;
    let to =
        |host: &str| Delegation { domain: "a.test".parse().unwrap(), delegate: host.parse().unwrap(), learned: NOW };
    store.put_delegation(&to("old.test:1")).await.unwrap();
    store.put_delegation(&to("new.test:2")).await.unwrap();
    assert_eq!(store.delegations_to("old.test").await.unwrap(), []);
    assert_eq!(store.delegations_to("new.test").await.unwrap(), [to("new.test:2")]);
}

async fn one_replica_runs_a_job(location: Location) {
    let runs = &std::cell::Cell::new(0);
    let replica = async |_| {
        open(&location)
            .await
            .run_if_due("job", DAY, NOW, async {
                runs.update(|runs| runs + 1);
                Ok(())
            })
            .await
    };
    futures_util::future::join_all((0..4).map(replica)).await;
    assert_eq!(runs.get(), 1);
}

async fn a_backup_restores_whole(target: Location) {
    let folder = tempfile::tempdir().unwrap();
    let (first, [backup, second]) =
        (Location::in_folder(folder.path()), ["1", "2"].map(|name| folder.path().join(name)));
    let store = open(&first).await;
    store.put_release(&user("owner"), &release("a", 1, None)).await.unwrap();
    store.admit_invite(b"identity", NOW).await.unwrap();
    store.put_list(&list(2, 10)).await.unwrap();
    copy::backup(&first, &backup).await.unwrap();
    copy::restore(&backup, &target).await.unwrap();
    assert!(copy::restore(&backup, &target).await.is_err(), "it must not overwrite data");
    copy::backup(&target, &second).await.unwrap();

    let store = open(&Location::Sqlite(second)).await;
    assert_eq!(store.releases(&user("owner"), NOW).await.unwrap(), [release("a", 1, None)]);
    assert!(store.was_admitted(b"identity").await.unwrap());
    assert_eq!(store.list().await.unwrap(), Some(list(2, 10)));
    let tables = store.query("SELECT name FROM sqlite_schema WHERE type = 'table'", []).await.unwrap();
    assert_eq!(tables.len(), schema::tables().count(), "a table is missing from the copy");
}

async fn a_newer_format_is_refused(location: Location) {
    let is_sqlite = matches!(location, Location::Sqlite(_));
    let upgrade = if is_sqlite { "PRAGMA user_version = 999" } else { "INSERT INTO schema_version VALUES (999)" };
    open(&location).await.execute(upgrade, []).await.unwrap();
    let refusal = Store::open(&location, Counter::default()).await.err().unwrap();
    assert!(format!("{refusal:#}").contains("newer tim-proxy"));
}

/// Databases that were made by a released migration are out there. Add a new one, and its digest here.
#[test]
fn released_migrations_never_change() {
    let digests: Vec<_> =
        schema::pending(0).unwrap().iter().map(|sql| hex(&openssl::sha::sha256(sql.as_bytes())[..8])).collect();
    let released = [
        "5ea61d34ccf60c30",
        "a1aa4510104dbbe2",
        "8befc3c743c341f3",
        "42efdf2365c4d172",
        "8cc35f16d0dffb54",
        "eb9452d105b6be2c",
    ];
    assert_eq!(digests[..released.len()], released);
}
