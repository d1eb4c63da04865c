//! Files as people save them, and files that only we may read.

mod secret;

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use openssl::pkey::{PKey, Private};
use openssl::x509::X509;

pub use self::secret::Secret;
use crate::pki::Identity;

/// The largest file that we read is a federation list.
const MAX_FILE: u64 = 128 << 20;

pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let reading = fs::File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
    reading.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= MAX_FILE, "{} is larger than 128 MiB", path.display());
    Ok(bytes)
}

/// UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252. Every kind of line end becomes `\n`.
pub fn read_text(path: &Path) -> anyhow::Result<String> {
    decode(&read(path)?).with_context(|| format!("{} is not text; save it as UTF-8", path.display()))
}

fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| match bytes.as_chunks() {
        (pairs, []) => String::from_utf16(&pairs.iter().copied().map(unit).collect::<Vec<_>>()).ok(),
        _ => None,
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes)?,
        _ if let Ok(text) = str::from_utf8(bytes) => text.to_owned(),
        // Any bytes would pass as Windows-1252, so binary files are told by their control characters.
        _ if bytes.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) => return None,
        _ => encoding_rs::WINDOWS_1252.decode(bytes).0.into_owned(),
    };
    Some(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn read_secret(path: &Path) -> anyhow::Result<String> {
    let text = read_text(path)?;
    let secret = text.trim();
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    ensure!(!secret.contains(char::is_control), "{} must hold the secret alone, on one line", path.display());
    Ok(secret.to_owned())
}

/// Each PEM block whose label ends in `kind`, freed from the text, indentation and blank lines around and in it.
fn pem_blocks(bytes: &[u8], kind: &str) -> Vec<String> {
    let text = decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into_owned());
    let block = |rest: &str| {
        let (label, rest) = rest.split_once("-----").filter(|(label, _)| label.ends_with(kind))?;
        let content = rest.split("-----END").next()?.split_whitespace().collect::<Vec<_>>().join("\n");
        Some(format!("-----BEGIN {label}-----\n{content}\n-----END {label}-----\n"))
    };
    text.split("-----BEGIN ").skip(1).filter_map(block).collect()
}

/// PEM with any number of certificates, or DER with one.
pub fn read_certificates(path: &Path) -> anyhow::Result<Vec<X509>> {
    let (bytes, name) = (read(path)?, path.display());
    if let Ok(certificate) = X509::from_der(&bytes) {
        return Ok(vec![certificate]);
    }
    let blocks = pem_blocks(&bytes, "CERTIFICATE");
    if blocks.is_empty() {
        ensure!(pem_blocks(&bytes, "PRIVATE KEY").is_empty(), "{name} holds a private key, but no certificate");
        bail!("{name} holds no certificate in PEM or DER{}", pkcs12_hint(&bytes));
    }
    let certificates = blocks.iter().map(|block| X509::from_pem(block.as_bytes()).ok()).collect::<Option<_>>();
    certificates.with_context(|| format!("a certificate in {name} is damaged or cut off"))
}

/// PKCS#8, PKCS#1 or SEC1, as PEM or DER.
pub fn read_key(path: &Path) -> anyhow::Result<PKey<Private>> {
    let (bytes, name) = (read(path)?, path.display());
    match pem_blocks(&bytes, "PRIVATE KEY").as_slice() {
        [] => PKey::private_key_from_der(&bytes)
            .ok()
            .with_context(|| format!("{name} holds no private key in PEM or DER{}", pkcs12_hint(&bytes))),
        [block] if block.contains("ENCRYPTED") => {
            bail!("the key in {name} is encrypted; decrypt it with: openssl pkey -in {name} -out plain.key")
        }
        // The empty passphrase keeps OpenSSL from ever prompting.
        [block] => PKey::private_key_from_pem_passphrase(block.as_bytes(), b"")
            .ok()
            .with_context(|| format!("the key in {name} is damaged or cut off")),
        _ => bail!("{name} holds several private keys; keep the one that belongs to the certificate"),
    }
}

fn pkcs12_hint(bytes: &[u8]) -> &'static str {
    let is_pkcs12 = openssl::pkcs12::Pkcs12::from_der(bytes).is_ok();
    if is_pkcs12 { "; it is PKCS#12, which `openssl pkcs12 -noenc` converts to PEM" } else { "" }
}

/// The certificate that belongs to the key may stand anywhere in its chain.
pub fn read_identity(certificate_file: &Path, key_file: &Path) -> anyhow::Result<Identity> {
    let (mut issuers, key) = (read_certificates(certificate_file)?, read_key(key_file)?);
    let own =
        issuers.iter().position(|certificate| certificate.public_key().is_ok_and(|public| public.public_eq(&key)));
    let mismatch = || format!("the key in {} does not belong to {}", key_file.display(), certificate_file.display());
    Ok(Identity { certificate: issuers.remove(own.with_context(mismatch)?), issuers, key })
}

/// `NAME.crt` and `NAME.key` in `folder`, issued and written if the certificate is not there.
pub fn read_or_issue(
    folder: &Path,
    name: &str,
    issue: impl FnOnce() -> anyhow::Result<Identity>,
) -> anyhow::Result<Identity> {
    let [certificate_file, key_file] = ["crt", "key"].map(|extension| folder.join(format!("{name}.{extension}")));
    // Replicas that share the folder must end up with the same pair.
    let lock = fs::File::open(folder).and_then(|folder| folder.lock().map(|()| folder));
    if !certificate_file.exists() {
        let identity = issue()?;
        write_whole(&key_file, &identity.key.private_key_to_pem_pkcs8()?, 0o600)?;
        write_whole(&certificate_file, &identity.certificate.to_pem()?, 0o644)?;
    }
    drop(lock);
    read_identity(&certificate_file, &key_file)
}

/// Others may pass through it, as the homeserver does to read the forward CA. Secrets have modes of their own.
pub fn create_folder(path: &Path) -> anyhow::Result<()> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o755)
        .create(path)
        .with_context(|| format!("cannot create {}", path.display()))
}

/// Leaves a file that exists as it is.
pub fn create_private(path: &Path) -> anyhow::Result<()> {
    // Not opened if it exists: closing any handle to a file drops the locks that SQLite holds on it.
    match OpenOptions::new().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            bail!("cannot create {}: {error}", path.display())
        }
        _ => Ok(()),
    }
}

/// The file has its old content or the new one, whenever the power fails.
pub fn write_whole(path: &Path, content: &[u8], mode: u32) -> anyhow::Result<()> {
    let partial = path.with_added_extension("partial");
    let write = || {
        let mut file = OpenOptions::new().write(true).create(true).truncate(true).mode(mode).open(&partial)?;
        file.write_all(content).and_then(|()| file.sync_all()).and_then(|()| fs::rename(&partial, path))
    };
    write().inspect_err(|_| _ = fs::remove_file(&partial)).with_context(|| format!("cannot write {}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::{Clock, DAY};
    use crate::pki::{P256, Purpose, Request, new_key};

    fn saved_as(text: &str) -> [Vec<u8>; 5] {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let without_mark = utf16(text, u16::to_le_bytes);
        [text.into(), utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), without_mark, marked.into()]
    }

    fn identity(key: PKey<Private>) -> Identity {
        Request { name: "x", purpose: Purpose::Root, key, now: Clock::system().now(), lifetime: DAY }
            .issue(None)
            .unwrap()
    }

    fn read_pair(certificate: &[u8], key: &[u8]) -> anyhow::Result<Identity> {
        let folder = tempfile::tempdir().unwrap();
        let [certificate_file, key_file] = ["c", "k"].map(|name| folder.path().join(name));
        fs::write(&certificate_file, certificate).and(fs::write(&key_file, key)).unwrap();
        read_identity(&certificate_file, &key_file)
    }

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        for bytes in saved_as("a = \"ä\"\nb = 1\n") {
            assert_eq!(decode(&bytes).unwrap(), "a = \"ä\"\nb = 1\n");
        }
    }

    #[test]
    fn pem_is_found_among_text_and_in_any_order() {
        let [own, other] = [(); 2].map(|()| identity(new_key(P256).unwrap()));
        let pem = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap().replace('\n', "\n  ");
        let [first, second] = [&other, &own].map(|identity| pem(identity.certificate.to_pem().unwrap()));
        let all = format!(
            "Bag Attributes\n{first}subject=Müller\n{second}{}",
            pem(own.key.private_key_to_pem_pkcs8().unwrap())
        );
        for bytes in saved_as(&all) {
            let read = read_pair(&bytes, &bytes).unwrap();
            assert_eq!((&read.certificate, &read.issuers), (&own.certificate, &vec![other.certificate.clone()]));
        }
    }

    #[test]
    fn keys_are_read_in_the_usual_formats() {
        let (rsa, ec) = (openssl::rsa::Rsa::generate(2048).unwrap(), new_key(P256).unwrap().ec_key().unwrap());
        for (key, forms) in [
            (PKey::from_rsa(rsa.clone()).unwrap(), [rsa.private_key_to_pem(), rsa.private_key_to_der()]),
            (PKey::from_ec_key(ec.clone()).unwrap(), [ec.private_key_to_pem(), ec.private_key_to_der()]),
        ] {
            let certificate = identity(key.clone()).certificate.to_der().unwrap();
            for form in forms.into_iter().chain([key.private_key_to_pkcs8(), key.private_key_to_pem_pkcs8()]) {
                assert!(read_pair(&certificate, &form.unwrap()).unwrap().key.public_eq(&key));
            }
        }
    }

    #[test]
    fn a_wrong_key_file_is_explained() {
        let own = identity(new_key(P256).unwrap());
        let certificate = own.certificate.to_pem().unwrap();
        let encrypted = own.key.private_key_to_pem_pkcs8_passphrase(openssl::symm::Cipher::aes_128_cbc(), b"secret");
        for (key, cause) in [
            (encrypted.unwrap(), "is encrypted"),
            (new_key(P256).unwrap().private_key_to_pem_pkcs8().unwrap(), "does not belong"),
            (certificate.clone(), "no private key"),
        ] {
            assert!(read_pair(&certificate, &key).err().unwrap().to_string().contains(cause), "{cause}");
        }
    }
}
