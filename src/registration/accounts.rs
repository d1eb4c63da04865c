//! The two factors of an Org-Admin's account, and the recovery codes.

use anyhow::anyhow;
use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;
use totp_rs::{Builder, Totp};

use crate::clock::Timestamp;
use crate::pki::{digest, hex, random};
use crate::store::Store;
use crate::store::onboarding::Account;

pub const MIN_PASSWORD: usize = 12;
const MAX_PASSWORD: usize = 256;
const RECOVERY_CODES: usize = 8;
/// In place of the password hash, from the operator's reset until the organisation's next proof.
const RESET: &str = "reset ";
/// Each takes 19 MiB.
static HASHES: Semaphore = Semaphore::const_new(4);

#[derive(Debug, PartialEq)]
pub enum Weakness {
    Length,
    Guessable,
}

/// In lower case. `None` if it is no username.
pub fn username(typed: &str) -> Option<String> {
    let name = typed.trim().to_lowercase();
    let is_plain = name.chars().all(|character| character.is_alphanumeric() || "._-@".contains(character));
    (is_plain && (3..=64).contains(&name.chars().count())).then_some(name)
}

/// A_23611. Length counts, and a short one needs three kinds of characters.
pub fn check_password(password: &str, username: &str) -> Result<(), Weakness> {
    let (length, folded) = (password.chars().count(), password.to_lowercase());
    if !(MIN_PASSWORD..=MAX_PASSWORD).contains(&length) {
        return Err(Weakness::Length);
    }
    let kinds: [fn(char) -> bool; 4] =
        [char::is_lowercase, char::is_uppercase, char::is_numeric, |it| !it.is_alphanumeric()];
    let is_varied = (length >= 20 || kinds.into_iter().filter(|kind| password.contains(*kind)).count() >= 3)
        && folded.chars().collect::<std::collections::HashSet<_>>().len() >= 6;
    let bare = ["password", "passwort", "123456", "qwert", "abcdef"]
        .iter()
        .fold(folded.clone(), |rest, word| rest.replace(word, ""));
    if is_varied && !folded.contains(username) && bare.chars().count() >= 8 { Ok(()) } else { Err(Weakness::Guessable) }
}

/// Argon2id, with the crate's parameters, which are OWASP's.
pub async fn hash_password(password: String) -> anyhow::Result<String> {
    let hash = aside(move || Argon2::default().hash_password(password.as_bytes()).map(|hash| hash.to_string())).await?;
    hash.map_err(|error| anyhow!("cannot hash a password: {error}"))
}

/// It takes as long without an account.
pub async fn password_matches(account: Option<&Account>, password: String) -> anyhow::Result<bool> {
    match account.and_then(|account| PasswordHash::new(&account.credentials.password_hash).ok()) {
        Some(hash) => aside(move || Argon2::default().verify_password(password.as_bytes(), &hash).is_ok()).await,
        None => hash_password(password).await.map(|_| false),
    }
}

async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> anyhow::Result<T> {
    let turn = HASHES.acquire().await;
    Ok(tokio::task::spawn_blocking(move || (work(), drop(turn)).0).await?)
}

/// RFC 6238 with the parameters that every app has. The step before and after count too.
pub fn totp(secret: &[u8], username: &str) -> anyhow::Result<Totp> {
    let builder = Builder::new().with_secret(secret.to_vec()).with_skew(1).with_issuer(Some("TI-Messenger"));
    builder.with_account_name(username).build().map_err(|_| anyhow!("an account's second factor is unusable"))
}

/// The time step whose code this is.
pub fn step_of(totp: &Totp, code: &str, now: Timestamp) -> Option<i64> {
    totp.check(&plain(code), now.seconds().try_into().ok()?)?.try_into().ok()
}

/// Whether it is a code of the app or a recovery code. Either works once.
pub async fn use_code(store: &Store, account: &Account, code: &str, now: Timestamp) -> anyhow::Result<bool> {
    let (id, credentials) = (&account.organisation.telematik_id, &account.credentials);
    match step_of(&totp(&credentials.totp_secret, &credentials.username)?, code, now) {
        Some(step) => store.use_totp_step(id, step).await,
        None => store.use_recovery_code(id, &recovery_digest(code)).await,
    }
}

pub fn new_recovery_codes() -> anyhow::Result<Vec<String>> {
    let code = |_| Ok(random::<10>()?.chunks(2).map(hex).collect::<Vec<_>>().join("-"));
    (0..RECOVERY_CODES).map(code).collect()
}

pub fn recovery_digest(code: &str) -> String {
    hex(&digest([plain(code)]))
}

pub fn plain(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
}

/// Ends its sessions too. The organisation's next proof sets the account up anew, and its services stay.
pub async fn reset(store: &Store, account: &Account) -> anyhow::Result<()> {
    store.revoke_credentials(&account.organisation.telematik_id, &format!("{RESET}{}", hex(&random::<8>()?))).await
}

pub fn is_reset(account: &Account) -> bool {
    account.credentials.password_hash.starts_with(RESET)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_long_and_not_obvious() {
        for good in ["Ä7+&x lila Hut", "vier ganz lange wörter hier"] {
            assert_eq!(check_password(good, "empfang"), Ok(()), "{good}");
        }
        assert_eq!(check_password("Ä7+&x lila", "empfang"), Err(Weakness::Length));
        for obvious in ["nurkleineworte", "Passwort123456!", "Empfang-2027!", &"aA1!".repeat(8)] {
            assert_eq!(check_password(obvious, "empfang"), Err(Weakness::Guessable), "{obvious}");
        }
    }
}
