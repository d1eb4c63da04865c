//! `/.well-known/matrix/server` and `/client`, from `--public-url`.

use bytes::Bytes;
use http::{Method, Response, StatusCode};
use serde_json::json;

use crate::http::client::BaseUrl;
use crate::http::{Body, answer};
use crate::proxy::delegation::WELL_KNOWN;

pub struct Discovery {
    server: Bytes,
    client: Bytes,
}

impl Discovery {
    pub fn new(public_url: &BaseUrl) -> Self {
        let target = public_url.target();
        Self {
            // Always with its port: without one, peers would try 8448 and not 443.
            server: json!({ "m.server": format!("{}:{}", target.host, target.port) }).to_string().into(),
            client: json!({ "m.homeserver": { "base_url": public_url.to_string() } }).to_string().into(),
        }
    }

    pub fn answer(&self, method: &Method, path: &str) -> Option<Response<Body>> {
        let document = match path {
            _ if !matches!(*method, Method::GET | Method::HEAD) => return None,
            WELL_KNOWN => &self.server,
            "/.well-known/matrix/client" => &self.client,
            _ => return None,
        };
        Some(answer::json(StatusCode::OK, document.clone()))
    }
}
