//! What an Org-Admin sets: retention, and where to get support.

use http::StatusCode;
use serde_json::{Value, json};

use super::{Answer, Powers, invalid};
use crate::http::client::web_url;
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::proxy::gate::database_failed;

impl Powers {
    pub async fn retention(&self) -> Answer {
        let chosen = self.store.retention().await.map_err(database_failed)?;
        Ok(json!({ "enabled": chosen.is_on(), "inactive_days": chosen.inactive_days }))
    }

    pub async fn set_retention(&self, wish: &Value) -> Answer {
        let enabled = wish["enabled"].as_bool().ok_or_else(|| invalid("'enabled' must be true or false"))?;
        let days = wish["inactive_days"].as_u64().and_then(|days| u32::try_from(days).ok()).filter(|days| *days > 0);
        let days = days.ok_or_else(|| invalid("'inactive_days' must be a whole number from 1 up"))?;
        if wish.as_object().is_none_or(|fields| fields.len() != 2) {
            return Err(invalid("Only 'enabled' and 'inactive_days' can be set"));
        }
        let setting =
            async { self.store.set_retention(enabled, days, self.clock.now()).await.map_err(database_failed) };
        self.audited("set-retention", &wish.to_string(), setting).await?;
        self.retention().await
    }

    pub async fn support(&self) -> Answer {
        let stored = self.store.support_document().await.map_err(database_failed)?;
        let document = stored.and_then(|text| serde_json::from_str(&text).ok());
        document.ok_or_else(|| MatrixError::new(StatusCode::NOT_FOUND, "M_NOT_FOUND", "No support document is stored"))
    }

    /// Without a document, that of the flags counts again.
    pub async fn set_support(&self, document: Option<&Value>) -> Answer {
        document.map(check_support).transpose()?;
        let text = document.map(Value::to_string);
        let setting = async { self.store.set_support_document(text.as_deref()).await.map_err(database_failed) };
        self.audited(if text.is_some() { "set-support" } else { "delete-support" }, "", setting).await?;
        Ok(document.cloned().unwrap_or_else(|| json!({})))
    }
}

/// Clients show these values as links.
fn check_support(document: &Value) -> Answer<()> {
    let require = |holds: bool, text: &str| if holds { Ok(()) } else { Err(invalid(text)) };
    let fits = |field: &Value, is_valid: fn(&str) -> bool| field.is_null() || field.as_str().is_some_and(is_valid);
    let (page, contacts) = (&document["support_page"], &document["contacts"]);
    require(fits(page, |url| web_url(url).is_ok()), "'support_page' must be an http or https URL")?;
    require(contacts.is_null() || contacts.is_array(), "'contacts' must be a list")?;
    let contacts = contacts.as_array().map_or(&[][..], Vec::as_slice);
    for contact in contacts {
        let (address, user) = (&contact["email_address"], &contact["matrix_id"]);
        require(contact["role"].as_str().is_some_and(|role| !role.is_empty()), "Each contact needs a 'role'")?;
        require(
            fits(address, |text| text.parse::<lettre::Address>().is_ok()),
            "'email_address' must be an e-mail address",
        )?;
        require(fits(user, |text| UserId::parse(text).is_some()), "'matrix_id' must be a user id")?;
        require(!address.is_null() || !user.is_null(), "Each contact needs an 'email_address' or a 'matrix_id'")?;
    }
    require(!page.is_null() || !contacts.is_empty(), "The document needs 'contacts' or a 'support_page'")
}
