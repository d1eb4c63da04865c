//! A KIM mail, by SMTP to the provider's client module, which signs and encrypts it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use lettre::message::header::{ContentTransferEncoding, ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::{Credentials, Mechanism};
use lettre::transport::smtp::client::{AsyncSmtpConnection, AsyncTokioStream};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Address, Message};

use crate::files::Secret;
use crate::http::client::dial::{ChosenBy, Dialer, Stream, Target};
use crate::pki::{hex, random};

/// The module has the connector sign and encrypt before it answers.
const TIMEOUT: Duration = Duration::from_secs(60);

/// A server that speaks something other than HTTP, with TLS or without.
#[derive(Clone)]
pub struct Endpoint(pub Target);

impl Endpoint {
    /// `ports` are the usual ones for `scheme`, and for it with an `s`.
    pub fn parse(text: &str, scheme: &str, ports: [u16; 2]) -> Result<Self, String> {
        let read = || {
            let url =
                url::Url::parse(text.trim()).ok().filter(|url| url.username().is_empty() && url.path().len() <= 1)?;
            let has_tls = ["", "s"].iter().position(|end| url.scheme().strip_prefix(scheme) == Some(end))?;
            let (host, port) = (url.host_str()?.to_ascii_lowercase(), url.port().unwrap_or(ports[has_tls]));
            Some(Self(Target {
                tls_name: (has_tls == 1).then(|| host.clone()),
                host,
                port,
                chosen_by: ChosenBy::Operator,
            }))
        };
        read().ok_or_else(|| format!("expected {scheme}://HOST:PORT or {scheme}s://HOST:PORT"))
    }
}

pub struct ClientModule {
    pub endpoint: Endpoint,
    pub address: Address,
    pub login: Option<(String, Secret)>,
    pub dialer: Arc<Dialer>,
}

impl ClientModule {
    pub async fn send(&self, to: &Address, subject: &str, text: String) -> anyhow::Result<()> {
        let fields = [
            ("X-KIM-Dienstkennung", "Auth;Verification;V1.0".into()),
            ("X-KIM-Sendersystem", concat!("tim-proxy;", env!("CARGO_PKG_VERSION")).into()),
            ("X-KIM-Support", self.address.to_string()),
        ];
        let mail = Message::builder()
            .from(self.address.clone().into())
            .to(to.clone().into())
            .subject(subject)
            .message_id(Some(format!("<{}@{}>", hex(&random::<16>()?), self.address.domain())))
            .header(ContentType::TEXT_PLAIN)
            .header(lettre::message::header::MimeVersion::default())
            .header(ContentTransferEncoding::Base64);
        let raw = |(name, value)| HeaderValue::new(HeaderName::new_from_ascii_str(name), value);
        let mail = fields.into_iter().map(raw).fold(mail, |mail, field| mail.raw_header(field)).body(text)?;
        tokio::time::timeout(TIMEOUT, self.submit(&mail)).await.context("no answer in time")?
    }

    async fn submit(&self, mail: &Message) -> anyhow::Result<()> {
        let stream = Box::new(self.dialer.connect(&self.endpoint.0).await?);
        let hello = ClientId::Domain(self.address.domain().into());
        let mut module = AsyncSmtpConnection::connect_with_transport(stream, &hello).await.map_err(explained)?;
        if let Some((user, password)) = &self.login {
            let shown = password.get();
            let login = module
                .auth(&[Mechanism::Plain, Mechanism::Login], &Credentials::new(user.clone(), shown.to_string()))
                .await;
            // So that the next mail has the new one, if the file has changed.
            login.inspect_err(|_| _ = password.other_than(&shown)).map_err(explained)?;
        }
        module.send(mail.envelope(), &mail.formatted()).await.map_err(explained)?;
        Ok(_ = module.quit().await)
    }
}

/// Without the module's own words, which may repeat the recipient.
fn explained(error: lettre::transport::smtp::Error) -> anyhow::Error {
    let Some(code) = error.status() else { return error.into() };
    let meaning = match u16::from(code) {
        451 => ": it has no certificate for the recipient",
        454 => ": it cannot reach the mail server",
        501 => ": check --kim-smtp-user",
        535 => ": check --kim-password-file",
        _ => "",
    };
    anyhow!("it answered {code}{meaning}")
}

impl AsyncTokioStream for Stream {
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
