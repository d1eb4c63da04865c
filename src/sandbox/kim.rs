//! Stand-ins for KIM: a directory that has every address, and a client module that is a mailbox.
//!
//! Each speaks as much of its protocol as one look-up or one mail takes.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::future::LocalBoxFuture;
use quick_xml::escape::escape;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;
use x509_parser::asn1_rs::{Any, FromBer};

use super::Recent;
use super::web::page;
use crate::http::server::{Accepted, Service};

pub const MAILBOX_PATH: &str = "/sandbox/mailbox";
const MAX_SESSION: u64 = 64 * 1024;
const PATIENCE: Duration = Duration::from_secs(30);

/// An address that begins with `arzt` is a person's, and one with `kasse` an insurer's.
pub struct Directory;

impl Service for Directory {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        Box::pin(async { _ = timeout(PATIENCE, search(connection.stream)).await })
    }
}

async fn search(mut stream: TcpStream) -> Option<()> {
    let mut request = Vec::new();
    while Any::from_ber(&request).is_err() {
        (request.len() < 4096 && stream.read_buf(&mut request).await.ok()? > 0).then_some(())?;
    }
    let message = child(&request, 0)?;
    let (id, filter) = (child(message, 0)?, child(child(message, 1)?, 6)?);
    let address = String::from_utf8_lossy(child(filter, 1)?).to_lowercase();
    let profession = [("arzt", 30), ("kasse", 59)]
        .into_iter()
        .find(|(start, _)| address.starts_with(start))
        .map_or(50, |(_, oid)| oid);
    let attribute = |name: &str, value: String| {
        ber(0x30, &[ber(4, name.as_bytes()), ber(0x31, &ber(4, value.as_bytes()))].concat())
    };
    let attributes = [
        attribute("telematikID", format!("1-{address}")),
        attribute("professionOID", format!("1.2.276.0.76.4.{profession}")),
    ];
    let entry = ber(0x64, &[ber(4, b"dc=data,dc=vzd"), ber(0x30, &attributes.concat())].concat());
    let done = ber(0x65, &[ber(0x0a, &[0]), ber(4, b""), ber(4, b"")].concat());
    stream.write_all(&[entry, done].map(|answer| ber(0x30, &[ber(2, id), answer].concat())).concat()).await.ok()?;
    stream.read_u8().await.ok().map(drop)
}

/// The content of one element in a row of them.
fn child(mut row: &[u8], place: usize) -> Option<&[u8]> {
    for _ in 0..place {
        row = Any::from_ber(row).ok()?.0;
    }
    Some(Any::from_ber(row).ok()?.1.data)
}

fn ber(tag: u8, content: &[u8]) -> Vec<u8> {
    [&[tag, 0x82], &(content.len() as u16).to_be_bytes(), content].concat()
}

/// The recipient and the text of each mail.
#[derive(Clone, Default)]
pub struct Mailbox(Recent<(String, String), 100>);

impl Service for Mailbox {
    fn serve(self: Arc<Self>, connection: Accepted) -> LocalBoxFuture<'static, ()> {
        Box::pin(async move { _ = timeout(PATIENCE, self.receive(connection.stream)).await })
    }
}

impl Mailbox {
    pub fn routes(self) -> Router {
        let paragraph = |text: &str| match text.starts_with("https://") {
            true => format!(r#"<p><a href="{0}">{0}</a></p>"#, escape(text)),
            false => format!("<p>{}</p>", escape(text)),
        };
        let mail = move |(to, text): &(String, String)| {
            format!("<h2>{}</h2>{}", escape(to), text.lines().map(paragraph).collect::<String>())
        };
        Router::new().route(
            MAILBOX_PATH,
            get(async move || page("Mailbox", &self.0.all().iter().rev().map(mail).collect::<String>())),
        )
    }

    async fn receive(&self, mut stream: TcpStream) -> std::io::Result<()> {
        let (reader, mut writer) = stream.split();
        let (mut lines, mut to) = (BufReader::new(reader.take(MAX_SESSION)).lines(), String::new());
        writer.write_all(b"220 sandbox\r\n").await?;
        while let Some(line) = lines.next_line().await? {
            let answer: &[u8] = match line.split(' ').next().unwrap_or_default() {
                "EHLO" => b"250-sandbox\r\n250 AUTH PLAIN\r\n",
                "AUTH" => b"235 ok\r\n",
                "QUIT" => return writer.write_all(b"221 bye\r\n").await,
                "DATA" => {
                    writer.write_all(b"354 go on\r\n").await?;
                    let mut mail = Vec::new();
                    while let Some(line) = lines.next_line().await?.filter(|line| line != ".") {
                        mail.push(line);
                    }
                    let body: String = mail.into_iter().skip_while(|line| !line.is_empty()).collect();
                    self.0.add((
                        to.clone(),
                        STANDARD.decode(&body).map_or(body, |text| String::from_utf8_lossy(&text).into()),
                    ));
                    b"250 ok\r\n"
                }
                _ => {
                    to = line.strip_prefix("RCPT TO:").map_or(to, |address| address.trim_matches(['<', '>']).into());
                    b"250 ok\r\n"
                }
            };
            writer.write_all(answer).await?;
        }
        Ok(())
    }
}
