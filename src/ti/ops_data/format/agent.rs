//! What a client says about itself.

use serde::{Deserialize, Serialize};

/// In bytes. What is longer is cut off.
pub const MAX_FIELD: usize = 200;
const VARIANTS: [&str; 2] = ["Org-Admin-Client", "Messenger-Client"];
const PLATFORMS: [&str; 3] = ["mobil", "stationaer", "web"];

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Agent {
    pub product_type_version: Option<String>,
    pub product_version: Option<String>,
    pub variant: Option<String>,
    pub platform: Option<String>,
    pub os: Option<String>,
    pub os_version: Option<String>,
    pub client_id: Option<String>,
}

impl Agent {
    /// Whether a `User-Agent` has the seven fields of older clients, and is not a browser's or a library's.
    pub fn is_older_form(user_agent: &[u8]) -> bool {
        memchr::memchr_iter(b',', user_agent).nth(5).is_some()
    }

    /// `current` is `X-TIM-User-Agent`: the client id, and the system with its version. `older` fills in the rest.
    pub fn read(current: Option<&[u8]>, older: &[u8]) -> Self {
        let mut fields = older.split(|byte| *byte == b',').map(text);
        let mut next = || fields.next().flatten();
        let mut agent = Self {
            product_type_version: next(),
            product_version: next(),
            variant: one_of(&VARIANTS, next()),
            platform: one_of(&PLATFORMS, next()),
            os: next(),
            os_version: next(),
            client_id: next(),
        };
        if let Some(current) = current {
            let mut fields = current.split(|byte| *byte == b',');
            agent.client_id = fields.next().and_then(text);
            if let Some(system) = fields.next().map(<[u8]>::trim_ascii).filter(|system| !system.is_empty()) {
                let version = system.windows(2).position(|pair| pair[0] == b' ' && pair[1].is_ascii_digit());
                let (os, version) = system.split_at(version.unwrap_or(system.len()));
                (agent.os, agent.os_version) = (text(os), text(version));
            }
        }
        agent
    }

    pub fn fields(&self) -> [&Option<String>; 7] {
        let Self { product_type_version, product_version, variant, platform, os, os_version, client_id } = self;
        [product_type_version, product_version, variant, platform, os, os_version, client_id]
    }
}

fn text(field: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(field.trim_ascii());
    (!text.is_empty()).then(|| text[..text.floor_char_boundary(MAX_FIELD)].to_owned())
}

/// gematik allows no other values in these fields.
fn one_of(allowed: &[&str], said: Option<String>) -> Option<String> {
    let said = said?;
    allowed.iter().find(|word| word.eq_ignore_ascii_case(&said)).map(|word| (*word).to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(current: Option<&str>, older: &str) -> String {
        let agent = Agent::read(current.map(str::as_bytes), older.as_bytes());
        agent.fields().map(|field| field.as_deref().unwrap_or("-")).join("|")
    }

    #[test]
    fn either_header_is_read_and_the_current_one_wins() {
        let older = "1.1.1, 2.0,Messenger-Client,MOBIL,iOS,17, Old,praxis.test";
        assert_eq!(read(None, older), "1.1.1|2.0|Messenger-Client|mobil|iOS|17|Old");
        assert_eq!(read(Some("App"), older), "1.1.1|2.0|Messenger-Client|mobil|iOS|17|App");
        assert_eq!(read(Some("App, Windows 10 Enterprise"), ""), "-|-|-|-|Windows|10 Enterprise|App");
        assert_eq!(read(Some(" ,GNU/Linux"), "1,2,Bot,fridge,,,Old"), "1|2|-|-|GNU/Linux|-|-");
        assert!(Agent::is_older_form(older.as_bytes()) && !Agent::is_older_form(b"Mozilla/5.0 (KHTML, like Gecko)"));
    }

    #[test]
    fn a_long_field_is_cut_between_characters() {
        let agent = Agent::read(Some(&[0xff; 500]), b"");
        assert_eq!(agent.client_id.unwrap(), "\u{fffd}".repeat(MAX_FIELD / 3));
    }
}
