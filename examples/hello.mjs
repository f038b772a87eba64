// With `npm start` running:  node examples/hello.mjs
import { connect } from 'atomix-ts';

const atomix = await connect();
const settings = await atomix.map('settings');

await settings.put('greeting', 'hello');
console.log(await settings.get('greeting'));

await atomix.close();
