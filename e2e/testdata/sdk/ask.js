// Asks inference.local through a vendor's own client, and prints each answer on a line.
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";

const [api, base] = process.argv.slice(2);
const messages = [{ role: "user", content: "hi" }];

if (api === "openai") {
  const client = new OpenAI({ baseURL: `${base}/v1`, apiKey: "unused", maxRetries: 0 });
  console.log((await client.chat.completions.create({ model: "mine", messages })).choices[0].message.content);
  let text = "";
  // Like most callers, this takes for granted that each chunk has a choice.
  for await (const chunk of await client.chat.completions.create({ model: "mine", messages, stream: true })) text += chunk.choices[0].delta.content;
  console.log(text);
  console.log((await client.completions.create({ model: "mine", prompt: "hi" })).choices[0].text);
  console.log((await client.responses.create({ model: "mine", input: "hi" })).output_text);
  console.log((await client.models.list()).data[0].id);
  await client.files.list().catch((error) => console.log(error.status, error.message.includes("does not support this request")));
} else {
  const client = new Anthropic({ baseURL: base, apiKey: "unused", maxRetries: 0 });
  console.log((await client.messages.create({ model: "mine", max_tokens: 9, messages })).content[0].text);
  console.log(await client.messages.stream({ model: "mine", max_tokens: 9, messages }).finalText());
}
