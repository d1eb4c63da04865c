//! A_25696: the homeserver's redirect to the identity provider becomes a pushed authorization request (RFC 9126).

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, LOCATION};
use http::{Response, StatusCode};
use serde::Deserialize;
use url::Url;

use crate::files::Secret;
use crate::http::Body;
use crate::http::client::{BaseUrl, Client, parse};
use crate::matrix::error::MatrixError;
use crate::matrix::path::encode;
use crate::telemetry::logs::warn_throttled;

const MAX_PAGE: u64 = 1 << 20;

pub struct PushedLogin {
    pub authorization_url: BaseUrl,
    pub par_url: Url,
    pub client_secret: Option<Secret>,
    pub client: Client,
}

impl PushedLogin {
    /// The homeserver's response to a request for `path`, leading to the provider only by a pushed request.
    pub async fn rewrite(&self, response: Response<Body>, path: &str) -> Response<Body> {
        let is_confirmation_page = path.ends_with("/auth/m.login.sso/fallback/web")
            && response.status() == StatusCode::OK
            && !response.headers().contains_key(CONTENT_ENCODING);
        let rewritten =
            if is_confirmation_page { self.in_page(response).await } else { self.in_redirect(response).await };
        rewritten.unwrap_or_else(|error| {
            warn_throttled!("the pushed authorization request at {} failed: {error:#}", self.par_url);
            MatrixError::bad_gateway("The identity provider did not accept the login request").into()
        })
    }

    async fn in_redirect(&self, mut response: Response<Body>) -> anyhow::Result<Response<Body>> {
        let location = response.headers().get(LOCATION).and_then(|location| location.to_str().ok());
        let Some(pushed) = self.push(location.unwrap_or_default()).await? else { return Ok(response) };
        response.headers_mut().insert(LOCATION, pushed.try_into()?);
        // The body may repeat the old address.
        response.headers_mut().remove(CONTENT_LENGTH);
        Ok(response.map(|_| Body::default()))
    }

    /// To confirm a step such as deleting a device, Synapse shows a link in place of a redirect.
    async fn in_page(&self, response: Response<Body>) -> anyhow::Result<Response<Body>> {
        let (mut head, body) = response.into_parts();
        let mut page = String::from_utf8(body.collect(MAX_PAGE).await?.into()).context("the page is not UTF-8")?;
        let link =
            page.split('"').find(|quoted| quoted.starts_with(&self.authorization_url.to_string())).map(str::to_owned);
        if let Some(link) = link
            && let Some(pushed) = self.push(&link.replace("&amp;", "&")).await?
        {
            page = page.replace(&link, &pushed.replace('&', "&amp;"));
            head.headers.remove(CONTENT_LENGTH);
        }
        Ok(Response::from_parts(head, Body::Full(page.into())))
    }

    /// The address to send the browser to in place of `url`. `None` if that does not lead to the provider.
    async fn push(&self, url: &str) -> anyhow::Result<Option<String>> {
        #[derive(Deserialize)]
        struct Pushed {
            request_uri: String,
        }
        let is_provider =
            |base: &str| base.parse::<BaseUrl>().is_ok_and(|base| base.join("") == self.authorization_url.join(""));
        let Some((base, query)) = url.split_once('?').filter(|(base, _)| is_provider(base)) else { return Ok(None) };
        let parameters: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
        let (_, client_id) =
            parameters.iter().find(|(name, _)| name == "client_id").context("the redirect has no client_id")?;
        let send = |secret: Option<&str>| {
            let call = self.client.post(self.par_url.as_str()).form(&parameters);
            let Some(secret) = secret else { return call.send() };
            let credentials = STANDARD.encode(format!("{}:{}", encode(client_id), encode(secret)));
            call.header(AUTHORIZATION, format!("Basic {credentials}")).send()
        };
        let shown = self.client_secret.as_ref().map(Secret::get);
        let mut reply = send(shown.as_deref()).await?;
        if reply.status() == StatusCode::UNAUTHORIZED
            && let Some(renewed) = self.client_secret.as_ref().and_then(|secret| secret.other_than(shown.as_ref()?))
        {
            reply = send(Some(&renewed)).await?;
        }
        let Pushed { request_uri } = parse(&reply)?;
        Ok(Some(format!("{base}?client_id={}&request_uri={}", encode(client_id), encode(&request_uri))))
    }
}
