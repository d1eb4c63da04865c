//! Login at an identity provider.

use anyhow::Context;

use crate::config::Setting;
use crate::config::login::LoginFlags;
use crate::files;
use crate::http::client::Client;
use crate::proxy::login::PushedLogin;

pub fn pushed_login(flags: &LoginFlags, client: &Client) -> anyhow::Result<Option<PushedLogin>> {
    let Some((authorization_url, par_url)) = flags.idp_authorization_url.clone().zip(flags.idp_par_url.clone()) else {
        return Ok(None);
    };
    let secret = flags.idp_client_secret_file.as_deref().map(files::read_secret).transpose();
    let client_secret = secret.context(Setting("idp-client-secret-file"))?;
    Ok(Some(PushedLogin { authorization_url, par_url, client_secret, client: client.clone() }))
}
