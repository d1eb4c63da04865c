use super::*;
use crate::testing::store_in;

struct World {
    keys: Keys,
    clock: Clock,
    pass: Box<dyn Fn(Duration)>,
    folder: tempfile::TempDir,
}

impl World {
    async fn new() -> Self {
        let (folder, (clock, pass)) = (tempfile::tempdir().unwrap(), Clock::manual());
        let keys = Keys::open(store_in(&folder).await, clock.clone()).await.unwrap();
        Self { keys, clock, pass: Box::new(pass), folder }
    }

    /// The generation in use, and those that are not withdrawn.
    async fn after(&self, span: Duration, kind: Kind) -> (i64, Vec<i64>) {
        (self.pass)(span);
        let (ring, now) = (self.keys.fresh().await.unwrap(), self.clock.now());
        (ring.in_use(kind, now).unwrap().generation, ring.live(kind, now).map(|key| key.generation).collect())
    }
}

#[tokio::test]
async fn replicas_share_their_keys() {
    let world = World::new().await;
    let other = Keys::open(store_in(&world.folder).await, world.clock.clone()).await.unwrap();
    let (ours, theirs) = (world.keys.recent().await, other.recent().await);
    assert!(Kind::ALL.into_iter().all(|kind| ours.newest(kind).unwrap().id() == theirs.newest(kind).unwrap().id()));
}

#[tokio::test]
async fn a_new_certificate_is_published_a_day_before_it_is_used() {
    let world = World::new().await;
    world.keys.renew(Kind::Tls).await.unwrap();
    assert_eq!(world.after(DAY, Kind::Tls).await, (1, vec![2, 1]));
    assert_eq!(world.after(HOUR, Kind::Tls).await, (2, vec![2, 1]));
    assert_eq!(world.after(HOUR, Kind::Tls).await, (2, vec![2]));
}

#[tokio::test]
async fn an_old_decryption_key_is_kept_while_providers_may_hold_it() {
    let world = World::new().await;
    world.keys.renew(Kind::Decryption).await.unwrap();
    assert_eq!(world.after(DAY, Kind::Decryption).await, (2, vec![2, 1]));
    assert_eq!(world.keys.fresh().await.unwrap().published(Kind::Decryption, world.clock.now()).len(), 1);
    assert_eq!(world.after(HOUR, Kind::Decryption).await, (2, vec![2]));
}

#[tokio::test]
async fn a_new_statement_key_waits_for_the_master() {
    let world = World::new().await;
    world.keys.renew(Kind::Statement).await.unwrap();
    assert_eq!(world.after(DAY * 90, Kind::Statement).await, (1, vec![2, 1]));
    world.keys.note_registered(world.keys.fresh().await.unwrap().newest(Kind::Statement).unwrap()).await.unwrap();
    assert_eq!(world.after(SETTLED + HOUR, Kind::Statement).await, (2, vec![2]));
}

#[tokio::test]
async fn two_keys_renew_themselves_after_a_year() {
    let world = World::new().await;
    for span in [RENEWAL_AGE - DAY, DAY, DAY] {
        (world.pass)(span);
        world.keys.renew_aged().await.unwrap();
    }
    for (kind, generation) in [(Kind::Statement, 1), (Kind::Tls, 2), (Kind::Decryption, 2)] {
        assert_eq!(world.after(DAY, kind).await, (generation, vec![generation]));
    }
}
